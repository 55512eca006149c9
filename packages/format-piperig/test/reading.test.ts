import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { InvalidInput } from '@orch/core';
import { Source } from '@orch/source';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { MANUAL } from '../src/manual.js';
import { preview } from '../src/preview.js';
import { readSchedule } from '../src/schedule.js';

const home = process.cwd();
let dir: string;

beforeEach(() => {
  dir = fs.mkdtempSync(path.join(os.tmpdir(), 'orch-pipes-'));
  process.chdir(dir);
  write({ 'j.sh': '' });
});

afterEach(() => {
  process.chdir(home);
  fs.rmSync(dir, { recursive: true });
  vi.useRealTimers();
});

function write(files: Record<string, string | Buffer>) {
  for (const [name, text] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(name), { recursive: true });
    fs.writeFileSync(name, text);
  }
}

function check(pipe: string | Buffer, overrides = {}, env = {}): string[] {
  write({ 'a.pipe.yaml': pipe });
  return [...preview([path.resolve('a.pipe.yaml')], new Map(Object.entries(overrides)), env)];
}

const calls = (...args: Parameters<typeof check>) =>
  check(...args).flatMap((line) => /^ {4}\d+\. (.*)/.exec(line)?.[1] ?? []);

function problemsOf(read: () => unknown): string[] {
  try {
    read();
    return [];
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    return error.diagnostics.map(({ location: at, message }) => `${at?.file}:${at?.line}:${at?.column} ${message}`);
  }
}

describe('calls', () => {
  test('a loop gives numbers their plain spelling, and dates their own', () => {
    expect(calls('steps: [{ job: j.sh, loop: { v: [1.50, 07, "07", 2026-01-02, null] } }]')).toEqual([
      'v=1.5',
      'v=7',
      'v=07',
      'v=2026-01-02',
      'v=',
    ]);
  });

  const warnings = (value: string) =>
    check(`steps: [{ job: j.sh, loop: { v: ${value} } }]`).filter((line) => line.includes('warning'));

  test.for(['2026-01-01..-1d', '-7..-1d', '-7d...-1d', '2026-1-1..2026-1-5', '1..$UNSET', '$UNSET..$UNSET'])(
    'the mistyped range %s is one value, with a warning',
    (value) => expect(warnings(value)).toEqual([expect.stringContaining('a.pipe.yaml:1:33: "v" gets the one value')]),
  );

  test.for(['1..1', '-1d..-1d', '..', '../data', 'main..HEAD', '[1..x]', '""'])('%s gets no warning', (value) => {
    expect(warnings(value)).toEqual([]);
  });

  test('an empty list turns the whole loop off', () => {
    expect(calls('with: { k: v }\nsteps: [{ job: j.sh, each: [], loop: { a: [], b: [1, 2] } }]')).toEqual(['k=v']);
  });

  test('overriding a loop key keeps the number of calls', () => {
    expect(calls('steps: [{ job: j.sh, loop: { n: 1..2 } }]', { n: '-1d' })).toEqual(['n=-1d', 'n=-1d']);
  });

  test('a variable may hold a time expression, and its other text is no fault', () => {
    vi.useFakeTimers({ now: new Date(2026, 2, 19, 11, 43) });
    const pipe = 'steps: [{ job: j.sh, with: { a: $A, b: $B, c: "${C}" } }]';
    expect(calls(pipe, {}, { A: '-1W', B: '4k', C: '{"x":1}' })).toEqual(['a=2026-03-09  b=4k  c={"x":1}']);
  });

  test("a step that turns the loop off keeps the pipe's template as it is", () => {
    const pipe = 'with: { f: "{n}.txt" }\nloop: { n: [1] }\nsteps: [{ job: j.sh }, { job: j.sh, loop: false }]';
    expect(calls(pipe)).toEqual(['f=1.txt  n=1', 'f={n}.txt']);
  });

  test('anchors, merge keys, a BOM, UTF-16 and CRLF are read', () => {
    const pipe = '\uFEFFsteps:\r\n  - &base { job: j.sh, with: { a: 1 } }\r\n  - { <<: *base, loop: { b: [2] } }\r\n';
    expect(calls(Buffer.from(pipe, 'utf16le'))).toEqual(['a=1', 'b=2  a=1']);
  });

  test('a description of several lines is shown on one', () => {
    expect(check('description: |\n  Load\n\n    sales\nsteps: []')[0]).toBe('Pipe: a.pipe.yaml (Load sales)');
  });

  test("the manual's example makes the calls that it says", () => {
    write({ 'jobs/fetch.py': '', 'jobs/announce.sh': '' });
    expect(check(/^ {4}description:.*?\n\n/ms.exec(MANUAL)![0]).at(-1)).toBe('  Total: 7 calls');
  });
});

describe('faults', () => {
  test('are reported at once, in order, and once each', () => {
    write({ 'child.pipe.yaml': 'steps: [{ job: absent.sh }]', '.piperig.yaml': 'interpreters: { .x: "" }' });
    const pipe = [
      'with: { a: 4k, b: {c} }',
      'loop: { n: 5..1 }',
      'timeout: 30',
      'steps:',
      '  - { job: child.pipe.yaml, retry: true }',
      '  - { job: child.pipe.yaml, on_fail: child.pipe.yaml }',
      '  - j.sh',
      '  - { input: xml }',
    ];
    expect(problemsOf(() => check(pipe.join('\n')))).toEqual([
      '.piperig.yaml:1:17 ".x" must be a program, with any arguments',
      'a.pipe.yaml:1:12 "4k" reads as a time expression with an unknown unit',
      'a.pipe.yaml:1:19 "b" must be a single value, not a map',
      'a.pipe.yaml:2:12 the range 5..1 runs backwards',
      'a.pipe.yaml:3:10 "timeout" must be a duration, such as 300ms, 45s or 1h30m',
      'a.pipe.yaml:5:36 "retry" must be a whole number of further attempts, or false',
      'a.pipe.yaml:6:38 a hook cannot be a pipe',
      'a.pipe.yaml:7:5 an item of "steps" must be a map, such as { job: scripts/run.sh }',
      'a.pipe.yaml:8:5 the step has no "job"',
      'a.pipe.yaml:8:14 "input" must be env, json or args',
      'child.pipe.yaml:1:16 the job absent.sh does not exist',
    ]);
  });

  test.for([
    ['{ job: j.sh --fast }', 'Write j.sh alone'],
    ['{ job: bash j.sh }', 'Write j.sh alone'],
    ['{ job: j.sh, retry: "2" }', 'remove the quotes'],
    [`{ job: j.sh, with: { filter: '{"paid": true}' } }`, 'braces always mean a template'],
    [`{ job: j.sh, with: { year: '[0-9]{4}' } }`, 'braces always mean a template'],
    ['{ job: j.sh, with: { file: "{shop}.csv" } }', 'pass shop=value'],
  ])('the hint for %s names the way out', ([step, hint]) => {
    expect(() => check(`steps: [${step}]`)).toThrow(hint);
  });

  test("a child's template must be filled by every call of its parent", () => {
    write({ 'child.pipe.yaml': 'steps: [{ job: j.sh, with: { f: "{shop}" } }]' });
    const pipe = 'steps: [{ job: child.pipe.yaml, each: [{ shop: a }, { other: b }] }]';
    expect(problemsOf(() => check(pipe))).toEqual(['child.pipe.yaml:1:33 no parameter fills the template {shop}']);
    expect(problemsOf(() => check(pipe, { shop: 'c' }))).toEqual([]);
  });

  test('children may be 10 deep, and no more', () => {
    for (let i = 1; i <= 10; i++) write({ [`${i}.pipe.yaml`]: `steps: [{ job: ${i + 1}.pipe.yaml }]` });
    write({ '11.pipe.yaml': 'steps: [{ job: j.sh }]' });
    expect(problemsOf(() => check('steps: [{ job: 2.pipe.yaml }]'))).toEqual([]);
    expect(problemsOf(() => check('steps: [{ job: 1.pipe.yaml }]'))).toEqual([
      '10.pipe.yaml:1:16 pipes are nested more than 10 deep',
    ]);
  });

  test.for([
    'steps: [{ job: j.sh, loop: { a: 1..2000, b: 1..2000 } }]',
    'steps: [{ job: child.pipe.yaml, loop: { a: 1..2000 } }]',
  ])('more than a million calls are refused: %s', (pipe) => {
    write({ 'child.pipe.yaml': 'steps: [{ job: j.sh, loop: { b: 1..2000 } }]' });
    expect(problemsOf(() => check(pipe))).toEqual([expect.stringContaining('more than 1,000,000 calls')]);
  });

  test('in a schedule are reported at once', () => {
    const text = [
      '- { cron: "61 * * * *", run: a }',
      '- { cron: "@daily", run: [] }',
      '- { cron: "CRON_TZ=Mars/Base 0 * * * *", run: a }',
      '- { every: 1h, cron: "* * * * *", run: a, with: { a: [] } }',
      '- { evry: 1h, run: a }',
    ];
    expect(problemsOf(() => readSchedule(new Source(path.resolve('s.yaml'), text.join('\n'))))).toEqual([
      's.yaml:1:11 invalid cron expression: invalid value for minute: 61',
      's.yaml:2:11 invalid cron expression: it needs 5 fields, and has 1',
      's.yaml:2:26 "run" needs at least one path',
      's.yaml:3:11 invalid cron expression: the time zone Mars/Base is unknown',
      's.yaml:4:12 an entry has either "cron" or "every", not both',
      's.yaml:4:54 "a" must be a single value, not a list',
      's.yaml:5:3 the entry needs "cron" or "every"',
      's.yaml:5:5 unknown key "evry"',
    ]);
  });
});

describe('any file is read, or refused with a place', () => {
  const RUNS = { numRuns: 400 };
  const words = ['j.sh', 'a.pipe.yaml', '', '1..3', '-1d', '99999999999d', '{a}', '$A', '1s', 'json', '* * * * *'];
  const scalar = fc.constantFrom(...words, 2, true, false, null);
  const anything = (keys: string[]) =>
    fc.anything({ key: fc.constantFrom(...keys, 'a', '__proto__'), values: [scalar], maxDepth: 2 });
  const mapOf = (keys: string[]) => fc.dictionary(fc.constantFrom(...keys), anything(keys), { maxKeys: 3 });
  const expectPlaces = (read: () => unknown) => expect(problemsOf(read).join()).not.toContain('undefined:');

  test('pipes', () => {
    const keys = ['job', 'steps', 'with', 'each', 'loop', 'input', 'log', 'retry', 'timeout', 'on_fail', 'hidden'];
    const property = fc.property(mapOf(keys), mapOf(keys), (pipe, step) => {
      expectPlaces(() => check(JSON.stringify({ steps: [{ job: 'j.sh', ...step }], ...pipe })));
    });
    fc.assert(property, RUNS);
  });

  test('schedules', () => {
    const field = fc.string({ unit: fc.constantFrom(...'*0129/-,?L#W:+', 'mon', '31'), minLength: 1, maxLength: 3 });
    const cron = fc.array(fc.oneof(field, fc.constant('*'), fc.constant('*')), { minLength: 5, maxLength: 5 });
    const others = fc.oneof(fc.constant({}), mapOf(['name', 'cron', 'every', 'run', 'with']));
    const property = fc.property(cron, others, (fields, entry) => {
      const text = JSON.stringify([{ cron: fields.join(' '), run: 'a', ...entry }]);
      expectPlaces(() => {
        const [{ trigger }] = readSchedule(new Source('/s.yaml', text));
        expect(trigger.next(1e12, 1e12) ?? Number.POSITIVE_INFINITY).toBeGreaterThan(1e12);
      });
    });
    fc.assert(property, RUNS);
  });
});

// What a run prints: the closing summary, annotations, progress, GitHub's commands and the live view's frame.

import fs from 'node:fs';
import type { Annotation } from '@orch/core';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { closingSummary } from '../src/closing.js';
import { widthOf } from '../src/columns.js';
import { GitHubAnnotations } from '../src/github.js';
import { liveFrame } from '../src/live-frame.js';
import { ProgressLines } from '../src/progress-lines.js';
import { StatusLines } from '../src/status-lines.js';
import { styleFor } from '../src/style.js';
import { Tail, Tails } from '../src/tails.js';
import { FakeRun, FLOW } from './fake-run.js';

const plain = styleFor(false);
const ANNOTATIONS: Annotation[] = [
  { kind: 'warning', text: 'unused', fields: { file: 'src/a.ts', line: '3' } },
  { kind: 'error', text: '50%\nbroken' },
  { kind: 'tag', text: 'nightly' },
  { kind: 'label', text: '1.2.3' },
  { kind: 'file', text: 'out/app.zip' },
  { kind: 'summary', text: '# Coverage\n91%' },
  { kind: 'detail', text: 'linking' },
];

class FakeScreen {
  text = '';

  write(_stream: string, text: string): void {
    this.text += text;
  }

  sayUnhurried(text: string): void {
    this.text += text;
  }
}

function annotated(run: FakeRun): FakeRun {
  run.plan({ job: {} }).start('job', 0, FLOW);
  for (const annotation of ANNOTATIONS) run.emit({ type: 'annotation', step: 0, time: 0, annotation });
  return run.end('job', 5);
}

afterEach(() => vi.unstubAllEnvs());

test('a tail is the end of what was written, within its limit', () => {
  const property = fc.property(
    fc.array(fc.stringMatching(/^[ab\n]{1,40}$/)),
    fc.integer({ min: 1, max: 60 }),
    (texts, limit) => {
      const tail = new Tail(limit);
      for (const text of texts) tail.write('stdout', Buffer.from(text));
      const { pieces, omitted } = tail.excerpt();
      const kept = pieces.map(({ text }) => text).join('');
      expect(kept).toBe(texts.join('').slice(omitted));
      expect(kept.length).toBeLessThanOrEqual(limit);
      expect(kept.length > 0).toBe(texts.length > 0);
      if (texts.join('').length <= limit) expect(omitted).toBe(0);
    },
  );
  fc.assert(property, { seed: 3 });
});

describe('the closing summary', () => {
  test("gives failures first, with the last attempt's last lines, and then the figures", () => {
    const tails = new Tails(4096, 'failed');
    const run = new FakeRun(2, [tails]).plan({ build: {}, test: { after: ['build'] }, ship: { after: ['test'] } });
    run
      .ran('build', 0, 1000)
      .start('test', 1000)
      .print('test', 'first attempt\n')
      .retry('test', 2000)
      .start('test', 2000);
    run.print('test', '10%\r100%\r\n').print('test', '\x1b[31mboom\x1b[0m', 'stderr');
    run.end('test', 3000, { error: { message: 'exited with code 1' } }).end('ship', 3000, { status: 'blocked' });
    expect(
      closingSummary(run.finish(3000, 'failed'), plain, { quiet: false, tails, resumeCommand: 'orch run --resume' }),
    ).toBe(`
test failed
  exited with code 1
  │ 100%
  │ boom

To go on from here: orch run --resume
Run failed in 3s: 1 succeeded, 1 failed, 1 blocked
Cores busy: 1.0 of the 2 allowed (50%)
Critical path, 3s: build 1s → test 2s
`);
  });

  test('does not measure a run against a limit that it is not meant to fill', () => {
    const run = new FakeRun(64).plan({ a: {}, b: {} }).ran('a', 0, 1000).ran('b', 0, 500);
    run.state.start!.looseLimit = true;
    expect(closingSummary(run.finish(1000), plain, { quiet: false })).toContain('\nSteps at once: 1.5 on average\n');
  });

  test('counts a fan-out by its instances, and says how many failures were allowed', () => {
    const run = new FakeRun().plan({ flaky: { allowFailure: true } }).start('flaky', 0, FLOW);
    run.plan({ 'flaky[a]': {} }, 'flaky').end('flaky[a]', 1, { error: { message: 'no' } });
    run.end('flaky', 1, { error: { message: 'no' } });
    expect(closingSummary(run.finish(1), plain, { quiet: false })).toBe('Run succeeded in 1ms: 1 failed (1 allowed)\n');
  });

  test('stays short however many steps failed', () => {
    const names = Array.from({ length: 500 }, (_, i) => `s${i}`);
    const run = new FakeRun().plan(Object.fromEntries(names.map((name) => [name, {}])));
    for (const name of names) run.start(name, 0).end(name, 1, { error: { message: 'no' } });
    const summary = closingSummary(run.finish(1, 'failed'), plain, { quiet: true });
    expect(summary.match(/^s\d+ failed$/gm)).toHaveLength(10);
    expect(summary).toContain('490 more failed: s10, s11');
  });

  test('repeats what steps said about the run', () => {
    expect(closingSummary(annotated(new FakeRun()).finish(5), plain, { quiet: false }).split('\n')).toEqual([
      'Run succeeded in 5ms: 1 succeeded',
      'Label: 1.2.3',
      'Tags: nightly',
      'Error: 50% broken',
      'Warning: unused',
      'File: out/app.zip',
      '',
    ]);
  });
});

test('each annotation gets a line, and with --quiet only warnings and errors do', () => {
  const [loud, quiet] = [new FakeScreen(), new FakeScreen()];
  annotated(new FakeRun(1, [new StatusLines(loud, plain, false), new StatusLines(quiet, plain, true)]));
  expect(quiet.text).toBe('job warning: src/a.ts:3: unused\njob error: 50% broken\n');
  expect(loud.text).toBe(
    `${quiet.text}job tag: nightly\njob label: 1.2.3\njob file: out/app.zip\njob summary: # Coverage\njob detail: linking\n✓ job 5ms\n`,
  );
});

test('no name, error or message that orch repeats can move the cursor', () => {
  const hostile = fc.string({ unit: fc.constantFrom('a', '\x1b[2J', '\x1b', '\r', '\n', '\0', '\x9b', '\b') });
  const property = fc.property(hostile, (text) => {
    const [screen, tails] = [new FakeScreen(), new Tails(99, 'failed')];
    const listeners = [tails, new StatusLines(screen, plain, false), new GitHubAnnotations(screen, tails)];
    const [name, error] = [`s${text}`, { message: text, stack: `Error: ${text}` }];
    const run = new FakeRun(1, [...listeners, new ProgressLines(screen, plain)]).plan({ [name]: {}, other: {} });
    run.start(name, 0).emit({ type: 'attempt-failed', step: 0, time: 1, error, delayMs: 0 }).start(name, 1);
    run.emit({ type: 'log', step: 0, time: 1, level: 'info', message: text, fields: { text } });
    run.emit({ type: 'progress', step: 0, fraction: 1, text }).emit({ type: 'notice', level: 'warn', message: text });
    run.print(name, text).end(name, 2000, { error });
    const summary = closingSummary(run.finish(2000, 'failed'), plain, { quiet: false, tails });
    expect(screen.text + summary).not.toMatch(/[^\P{Cc}\n]/u);
  });
  fc.assert(property, { seed: 7 });
});

test('progress gets a line for each tenth, except from work that has only just begun', () => {
  const screen = new FakeScreen();
  const run = new FakeRun(1, [new ProgressLines(screen, plain)]).plan({ old: {}, young: {} });
  run.start('old', 0).start('young', Date.now() + 60_000);
  for (const fraction of [0.1, 0.15, 0.5]) {
    for (const step of [undefined, 0, 1]) run.emit({ type: 'progress', step, fraction, text: 'rows' });
  }
  expect(screen.text).toBe('progress: 10% rows\nold progress: 10% rows\nprogress: 50% rows\nold progress: 50% rows\n');
});

describe('on GitHub Actions', () => {
  test("annotations become commands, and a summary goes on the job's page", () => {
    const [screen, page] = [new FakeScreen(), new Project().path('summary.md')];
    vi.stubEnv('GITHUB_STEP_SUMMARY', page).stubEnv('GITHUB_WORKSPACE', process.cwd());
    annotated(new FakeRun(1, [new GitHubAnnotations(screen, new Tails(99, 'failed'))])).finish(5);
    expect(screen.text.split('\n')).toEqual([
      '::warning title=job,file=src/a.ts,line=3::unused',
      '::error title=job::50%25%0Abroken',
      '::notice title=tag::nightly',
      '::notice title=label::1.2.3',
      '',
    ]);
    expect(fs.readFileSync(page, 'utf8')).toBe('# Coverage\n91%\n\n');
  });

  test.for([
    ['Error: no\n    at f (/repo/node_modules/x/i.js:1:1)\n    at Step.run (/repo/src/a.ts:7:3)', 'src/a.ts,line=7'],
    [
      'Traceback:\n  File "/repo/a.py", line 2, in run\n  File "/repo/b.py", line 9, in f\n  File "/usr/j.py", line 1',
      'b.py,line=9',
    ],
  ])("a failure points at the repository's own code", ([stack, place]) => {
    const screen = new FakeScreen();
    vi.stubEnv('GITHUB_WORKSPACE', '/repo');
    const run = new FakeRun(1, [new GitHubAnnotations(screen, new Tails(99, 'failed'))]).plan({ 'a[x,y:z]': {} });
    run.end('a[x,y:z]', 1, { error: { message: 'no', stack } }).finish(1, 'failed');
    expect(screen.text).toBe(`::error title=a[x%2Cy%3Az] failed,file=${place}::no\n`);
  });
});

describe('the live view', () => {
  const moment = { now: 65_000, elapsedMs: 65_000, leftMs: 12_000, ended: 5, failed: 1, total: 10, stopping: false };

  test('shows each running step, the progress of the run and the bar', () => {
    const run = new FakeRun()
      .plan({ build: {}, flaky: {} })
      .start('build', 0)
      .start('flaky', 60_000)
      .retry('flaky', 61_000);
    run.emit({ type: 'progress', step: 0, fraction: 0.42, text: 'linking' });
    const progress = { type: 'progress', fraction: 0.5, text: 'halfway' };
    expect(liveFrame({ ...moment, running: run.state.steps, progress }, { columns: 50, rows: 24 }, plain)).toEqual([
      '',
      '⠋ build   1m5s  42% linking',
      '⠋ flaky     5s  waiting to try again',
      '50% halfway',
      '━━━━───── 5/10 · 1 failed · 1m5s · about 12s left',
    ]);
  });

  test('fits any window, whatever the steps are called', () => {
    const text = fc.string({
      unit: fc.oneof(fc.constantFrom('語', '\x1b[2J', '\n', 'a'), fc.string({ unit: 'binary' })),
    });
    const size = fc.record({ columns: fc.integer({ min: 1, max: 120 }), rows: fc.integer({ min: 4, max: 60 }) });
    const property = fc.property(fc.array(text, { maxLength: 40 }), size, (names, { columns, rows }) => {
      const run = new FakeRun().emit({ type: 'plan', steps: names.map((name, id) => ({ id, name, phase: 0 })) });
      for (const [step, name] of names.entries()) run.emit({ type: 'progress', step, fraction: 1, text: name });
      const progress = run.state.steps[0]?.progress;
      const lines = liveFrame({ ...moment, running: run.state.steps, progress }, { columns, rows }, plain);
      expect(lines.length).toBeLessThanOrEqual(rows / 2);
      expect(lines.filter((line) => widthOf(line) >= columns || /\p{Cc}/u.test(line))).toEqual([]);
    });
    fc.assert(property, { seed: 4 });
  });
});

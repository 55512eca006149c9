// --junit and --trace.

import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { needs } from '../../cli/test/rig.js';
import { junitXml } from '../src/junit.js';
import { Tails } from '../src/tails.js';
import { chromeTrace } from '../src/trace.js';
import { FakeRun, FLOW } from './fake-run.js';

const READ_CASES = `
import json, sys, xml.etree.ElementTree as xml
cases = xml.parse(sys.stdin.buffer).iter('testcase')
print(json.dumps([[case.get('name'), case[0].get('message'), case[1].text] for case in cases]))
`;

function mixedRun(tails = new Tails(99, 'all')) {
  const run = new FakeRun(2, [tails]).plan({ lint: { allowFailure: true }, test: {}, ship: { after: ['test'] } });
  run.start('lint', 0).end('lint', 100, { error: { message: 'untidy' } });
  run.start('test', 0, FLOW).plan({ 'test[a]': {}, 'test[b]': {} }, 'test');
  run.start('test[a]', 0, { worker: 'x' }).print('test[a]', 'fine\n').end('test[a]', 500);
  run.start('test[b]', 100).retry('test[b]', 200).start('test[b]', 300).print('test[b]', 'a < b\n', 'stderr');
  run.end('test[b]', 900, { error: { message: 'no' } }).end('test', 900, { error: { message: 'test[b] failed' } });
  return run.end('ship', 900, { status: 'blocked' }).finish(1000, 'failed');
}

describe('JUnit XML', () => {
  test('has a case for each step that did its own work, and counts a failure once', () => {
    const tails = new Tails(99, 'all');
    expect(junitXml(mixedRun(tails), tails)).toBe(`<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="orch.yaml" tests="4" failures="1" errors="0" time="1.000">
  <testsuite name="orch.yaml" tests="4" failures="1" errors="0" time="1.000" skipped="2" timestamp="1970-01-01T00:00:00">
    <testcase name="lint" classname="orch.yaml" time="0.100">
      <skipped message="failed, which was allowed: untidy"/>
    </testcase>
    <testcase name="test[a]" classname="orch.yaml" time="0.500">
      <system-out>fine
</system-out>
    </testcase>
    <testcase name="test[b]" classname="orch.yaml" time="0.800">
      <failure message="no">no

a &lt; b</failure><system-err>a &lt; b
</system-err>
    </testcase>
    <testcase name="ship" classname="orch.yaml" time="0.000">
      <skipped message="blocked"/>
    </testcase>
  </testsuite>
</testsuites>`);
  });

  test('stays under 30 MB however its text swells, and gives failures the room first', () => {
    const tails = new Tails(1 << 16, 'all');
    const names = Array.from({ length: 100 }, (_, n) => `s${n}`);
    const run = new FakeRun(2, [tails]).plan(Object.fromEntries(names.map((name) => [name, {}])));
    for (const name of names) {
      run.start(name, 0).print(name, `first\n${'"'.repeat(60_000)}\nlast of ${name}\n`);
      run.end(name, 1, name === 's99' ? { error: { message: 'broke' } } : {});
    }
    const xml = junitXml(run.finish(1, 'failed'), tails);
    expect(Buffer.byteLength(xml)).toBeLessThan(30_000_000);
    expect(xml.match(/last of s\d+\n<\/system-out>/g)).toHaveLength(100);
    expect(xml.match(/<system-out>first/g)).toHaveLength(1);
    expect(xml.match(/left out\]\n&quot;/g)).toHaveLength(99);
    expect(xml.includes('…\nlast of s99</failure>')).toBe(true);
  });

  test('has an error where the run did not succeed though no step failed', () => {
    const state = new FakeRun().plan({ a: {} }).end('a', 1, { status: 'cancelled' }).finish(1, 'interrupted');
    expect(junitXml(state, new Tails(99, 'all'))).toContain('<error message="the run was interrupted"/>');
  });

  test('gives any text back to an XML parser, less what XML cannot hold', (context) => {
    needs(context, 'python3');
    const unit = fc.constantFrom(...'<>&"\'\n\r\t a語😀', ']]>', '&amp;', '\0', '\x08', '\ufffe');
    const texts = fc.sample(fc.string({ unit, minLength: 1 }), { seed: 5, numRuns: 200 });
    const tails = new Tails(999, 'all');
    const run = new FakeRun(1, [tails]).emit({
      type: 'plan',
      steps: texts.map((name, id) => ({ id, name, phase: 0 })),
    });
    for (const [step, text] of texts.entries()) {
      run.emit({ type: 'output', step, stream: 'stdout', data: Buffer.from(text) });
      run.emit({ type: 'step-end', step, time: 1, status: 'failed', error: { message: text } });
    }
    const { stdout, stderr } = spawnSync('python3', ['-c', READ_CASES], {
      input: junitXml(run.finish(1, 'failed'), tails),
    });
    const held = (text: string) =>
      [...text].map((letter) => ('\0\x08\ufffe'.includes(letter) ? '\ufffd' : letter)).join('');
    expect(String(stderr)).toBe('');
    expect(JSON.parse(String(stdout))).toEqual(texts.map((text) => Array(3).fill(held(text))));
  });
});

test("a trace has a complete event for each attempt, in its machine's process, and a pair for each flow", () => {
  const { traceEvents } = JSON.parse(chromeTrace(mixedRun()));
  const machineOf = (pid: number) =>
    traceEvents.find((each) => each.name === 'process_name' && each.pid === pid).args.name;
  const timed = traceEvents.filter(({ ph }) => ph !== 'M');
  expect(timed.map(({ ph, name, pid, ts, dur, args }) => [ph, machineOf(pid), name, ts, dur, args?.status])).toEqual([
    ['X', 'local', 'lint', 0, 100_000, 'failed'],
    ['X', 'local', 'test[b]', 100_000, 100_000, 'failed'],
    ['X', 'local', 'test[b]', 300_000, 600_000, 'failed'],
    ['X', 'x', 'test[a]', 0, 500_000, 'succeeded'],
    ['b', 'flows', 'test', 0, undefined, 'failed'],
    ['e', 'flows', 'test', 900_000, undefined, undefined],
  ]);
});

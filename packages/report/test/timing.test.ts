import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { criticalPath, predecessors } from '../src/critical-path.js';
import { machinesOf } from '../src/lanes.js';
import { timeLeftMs } from '../src/time-left.js';
import { coresInUse, lastMoment } from '../src/timing.js';
import { timingLines } from '../src/timing-lines.js';
import { FakeRun, FLOW } from './fake-run.js';

function pathOf({ state }: FakeRun) {
  const { steps, ms } = criticalPath(state, lastMoment(state));
  return [steps.map((step) => step.name).join(' '), ms];
}

describe('the critical path', () => {
  test('is the chain that took longest, not the one with the most steps', () => {
    const run = new FakeRun().plan({ a: {}, slow: {}, b: { after: ['a'] }, end: { after: ['b', 'slow'] } });
    run.ran('a', 0, 1).ran('b', 1, 2).ran('slow', 0, 9).ran('end', 9, 10);
    expect(pathOf(run)).toEqual(['slow end', 10]);
  });

  test('leads through a flow by its slowest instance', () => {
    const run = new FakeRun().plan({ test: {} }).start('test', 0, FLOW).plan({ 'test[a]': {}, 'test[b]': {} }, 'test');
    run.ran('test[a]', 0, 5).ran('test[b]', 5, 7).end('test', 7);
    expect(pathOf(run)).toEqual(['test[a]', 5]);
  });

  test('goes on into a later plan, past a step that did not run', () => {
    const run = new FakeRun().plan({ a: {}, b: { after: ['a'] } }).ran('a', 0, 4);
    run
      .end('b', 4, { status: 'skipped' })
      .plan({ clean: { phase: 2 } })
      .ran('clean', 4, 6);
    expect(pathOf(run)).toEqual(['a b clean', 6]);
  });

  test('does not chain plans that ran side by side', () => {
    const run = new FakeRun().plan({ long: {} }).plan({ short: {} }).start('long', 0).ran('short', 0, 1);
    run
      .plan({ next: { phase: 1 } })
      .ran('next', 1, 3)
      .end('long', 10);
    expect(pathOf(run)).toEqual(['long', 10]);
  });

  test('counts restoring and tests, and no waiting', () => {
    const run = new FakeRun().plan({ big: {}, nap: {}, next: { after: ['big'] } }).ran('nap', 0, 300);
    run.end('big', 5000, {
      reused: 'cache',
      states: [
        ['checking', 1000],
        ['restoring', 4000],
      ],
    });
    const states = [
      ['waiting', 5000],
      ['queued', 900, 'db'],
      ['testing', 100],
      ['running', 50],
      ['recording', 10],
    ];
    run.start('next', 6000).end('next', 6060, { states });
    expect(pathOf(run)).toEqual(['big next', 5160]);
    expect(timingLines(run.finish(6060), 6060)).toEqual([
      'Longest wait: next 900ms for db',
      'Cores busy: 0.9 of the 2 allowed (45%)',
      'Critical path, 5.2s: big 5s (mostly restoring its outputs) → next 160ms',
    ]);
  });

  test('ends at a service once that is ready', () => {
    const run = new FakeRun()
      .plan({ db: {}, use: { after: ['db'] } })
      .start('db', 0)
      .ran('use', 10, 110);
    run.end('db', 120, {
      states: [
        ['running', 10],
        ['serving', 110],
      ],
    });
    expect(pathOf(run)).toEqual(['db use', 110]);
  });

  test('follows the edges between instances, and takes no linked step for a later plan', () => {
    const run = new FakeRun().plan({ a: {}, other: {}, b: { phase: 1 }, doc: { phase: 2 } }).ran('other', 0, 0);
    run.start('a', 0, FLOW).plan({ 'a[x]': {}, 'a[y]': {} }, 'a').start('b', 0, FLOW);
    run.plan({ 'b[x]': { linkedTo: [run.id('a[x]')] }, 'b[y]': { linkedTo: [run.id('a[y]')] } }, 'b');
    run.emit({ type: 'link', step: run.id('doc'), linkedTo: [run.id('b[y]')] });
    run.ran('a[x]', 0, 10).ran('a[y]', 0, 2).ran('b[x]', 10, 11).ran('b[y]', 2, 9).ran('doc', 9, 12);
    expect(pathOf(run.end('a', 10).end('b', 11))).toEqual(['a[y] b[y] doc', 12]);
    expect(predecessors(run.state).flat()).toEqual([]);
  });

  test('is empty when everything was reused', () => {
    expect(pathOf(new FakeRun().plan({ a: {} }).end('a', 1, { reused: 'cache' }))).toEqual(['', 0]);
  });

  test('takes as long as a run with unlimited cores', () => {
    const steps = fc.array(fc.record({ ms: fc.nat(50), after: fc.array(fc.nat(), { maxLength: 3 }) }), {
      minLength: 1,
    });
    const property = fc.property(steps, (all) => {
      const before = all.map(({ after }, at) => (at === 0 ? [] : after.map((other) => other % at)));
      const plan = before.map((others, at) => [`s${at}`, others.length ? { after: others.map((i) => `s${i}`) } : {}]);
      const run = new FakeRun().plan(Object.fromEntries(plan));
      const ends: number[] = [];
      for (const [at, { ms }] of all.entries()) {
        const start = Math.max(0, ...before[at].map((other) => ends[other]));
        ends.push(start + ms);
        run.ran(`s${at}`, start, start + ms);
      }
      expect(pathOf(run)[1]).toBe(Math.max(...ends));
    });
    fc.assert(property, { seed: 1 });
  });

  test('follows a chain of 100,000 steps', () => {
    const run = new FakeRun();
    const steps = Array.from({ length: 100_000 }, (_, id) => ({
      id,
      name: `s${id}`,
      phase: id,
      dependsOn: id ? [id - 1] : undefined,
    }));
    run.emit({ type: 'plan', steps });
    for (const { id } of steps) {
      run.emit({ type: 'attempt-start', step: id, attempt: 1, time: id, lane: 0 });
      run.emit({ type: 'step-end', step: id, time: id + 1, status: 'succeeded' });
    }
    expect(criticalPath(run.state, 100_000).steps).toHaveLength(100_000);
  });
});

describe('busy cores', () => {
  test('count what each attempt held, and nothing for a flow', () => {
    const run = new FakeRun(4).plan({ wide: {}, idle: {}, flow: {} });
    run.ran('wide', 0, 5, { cpu: 3 }).ran('idle', 0, 10, { cpu: 0.5 }).ran('flow', 0, 10, FLOW);
    expect(coresInUse(run.state, 10)).toEqual({ busy: 2, of: 4 });
  });

  test("are out of the workers' slots when the run is spread", () => {
    const run = new FakeRun(64).plan({ a: {}, b: {}, c: {} });
    run.ran('a', 0, 10, { worker: 'x' }).ran('b', 0, 10, { worker: 'x', lane: 1 }).ran('c', 0, 5, { worker: 'y' });
    expect(coresInUse(run.state, 10)).toEqual({ busy: 2.5, of: 3 });
  });
});

describe('the time left', () => {
  test('is the work shared among the jobs, or the longest chain if that is more', () => {
    const wide = new FakeRun(2).plan(Object.fromEntries([...'abcd'].map((name) => [name, { estimateMs: 1000 }])));
    expect(timeLeftMs(wide.state, 0)).toBe(2000);
    const deep = new FakeRun(8).plan({ a: { estimateMs: 3000 }, b: { after: ['a'], estimateMs: 4000 } }).start('a', 0);
    expect(timeLeftMs(deep.state, 1000)).toBe(6000);
    expect(timeLeftMs(deep.state, 9000)).toBe(4000);
  });

  test('is unknown while most steps have never been timed', () => {
    expect(timeLeftMs(new FakeRun().plan({ a: { estimateMs: 9 }, b: {}, c: {} }).state, 0)).toBeUndefined();
  });
});

test('a step has a lane for each cpu that it held, and reuse fills only the idle ones', () => {
  const run = new FakeRun(2).plan({ wide: {}, ahead: {}, after: {} });
  run.start('wide', 10, { cpu: 2 }).end('wide', 100, {
    states: [
      ['testing', 10],
      ['running', 80],
      ['recording', 10],
    ],
  });
  run.end('ahead', 60, { reused: 'cache', states: [['restoring', 40]] });
  run.end('after', 150, { reused: 'cache', states: [['restoring', 50]] });
  const shown = machinesOf(run.state, 150).map(({ name, lanes }) => [
    name,
    ...lanes.map((lane) =>
      lane.map(({ step, state, start, end }) => `${step.name} ${state} ${start}-${end}`).join(', '),
    ),
  ]);
  const wide = 'wide testing 0-10, wide running 10-90, wide recording 90-100';
  expect(shown).toEqual([
    ['local', `${wide}, after restoring 100-150`, wide],
    ['coordinator', 'ahead restoring 20-60'],
  ]);
});

test('every attempt is in one lane of its machine, and none overlap there', () => {
  const attempts = fc.array(
    fc.record({ at: fc.nat(100), ms: fc.nat(30), worker: fc.constantFrom(undefined, 'x', 'y') }),
  );
  const property = fc.property(attempts, (all) => {
    const run = new FakeRun().plan(Object.fromEntries(all.map((_, i) => [`s${i}`, {}])));
    for (const [i, { at, ms, worker }] of all.entries()) run.ran(`s${i}`, at, at + ms, { worker });
    const machines = machinesOf(run.state, 200);
    expect(machines.flatMap(({ lanes }) => lanes.flat())).toHaveLength(all.length);
    for (const { name, lanes } of machines) {
      for (const lane of lanes) {
        expect(lane.every(({ attempt }) => (attempt.worker ?? 'local') === name)).toBe(true);
        expect(lane.slice(1).every(({ attempt }, i) => attempt.startedAt >= lane[i].end)).toBe(true);
      }
    }
  });
  fc.assert(property, { seed: 2 });
});

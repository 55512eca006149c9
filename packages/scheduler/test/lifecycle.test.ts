import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { Admission } from '../src/admission.js';
import { StepRun } from '../src/step-run.js';
import { FakeReuse, fail, fanOut, job, pipelineOf, run, work } from './fakes.js';

const NEXT = {
  waiting: 'ready ended',
  ready: 'ready checking ended',
  checking: 'checking restoring queued testing running recording ended',
  restoring: 'checking queued testing running recording ended',
  queued: 'checking',
  testing: 'checking restoring testing running backoff recording ended',
  running: 'checking queued testing running backoff recording ended',
  backoff: 'checking',
  recording: 'ended',
};

afterEach(() => vi.restoreAllMocks());

function watch() {
  const seen = { illegal: [], cancelledIn: new Set(), releases: [], overdrawn: [] };
  const { transition, cancel } = StepRun.prototype;
  vi.spyOn(StepRun.prototype, 'transition').mockImplementation(function (next, time) {
    if (!NEXT[this.state.name]?.split(' ').includes(next.name)) seen.illegal.push(`${this.state.name} > ${next.name}`);
    transition.call(this, next, time);
  });
  vi.spyOn(StepRun.prototype, 'cancel').mockImplementation(function (why) {
    seen.cancelledIn.add(this.state.name);
    cancel.call(this, why);
  });
  for (const name of ['take', 'reserve']) {
    const original = Admission.prototype[name];
    vi.spyOn(Admission.prototype, name).mockImplementation(function (needs, ...rest) {
      const hold = original.call(this, needs, ...rest);
      const index = seen.releases.push(0) - 1;
      for (const [resource] of needs) if (resource.used > resource.capacity) seen.overdrawn.push(resource.name);
      const release = () => {
        seen.releases[index]++;
        hold.release();
      };
      return { ...hold, release };
    });
  }
  return seen;
}

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const shape = fc.record({
  ms: fc.integer({ min: 1, max: 30 }),
  fails: fc.boolean(),
  brief: fc.boolean(),
  cache: fc.constantFrom('none', 'miss', 'hit'),
  retry: maybe(fc.nat(20)),
  timeoutMs: maybe(fc.integer({ min: 1, max: 30 })),
  pretest: maybe(fc.boolean()),
  donetest: maybe(fc.boolean()),
  resources: maybe(fc.constantFrom({ db: 1 }, { cpu: 2 }, { cpu: 0.5 })),
  instances: maybe(fc.integer({ min: 1, max: 4 })),
  parents: fc.array(fc.nat(), { maxLength: 2 }),
});

function stepOf({ ms, fails, brief, cache, retry, timeoutMs, pretest, donetest, resources, instances, parents }, i) {
  const dependsOn = i === 0 ? [] : parents.map((pick) => `s${pick % i}`);
  const testOf = (passes) => (passes === undefined ? undefined : work({ ms: 3, act: () => passes }));
  const options = {
    ms,
    brief,
    timeoutMs,
    resources,
    act: fails ? fail : undefined,
    reuse: { cache: cache !== 'none' },
    retry: retry === undefined ? undefined : { times: 1, delayMs: () => retry },
    pretest: testOf(pretest),
    donetest: testOf(donetest),
  };
  if (!instances) return job(`s${i}`, { ...options, dependsOn });
  const each = Array.from({ length: instances }, (_, n) => job(`${n}`, options));
  return fanOut(
    `s${i}`,
    each,
    { maxParallel: 2 },
    { dependsOn, timeoutMs, retry: options.retry, pretest: options.pretest },
  );
}

test('cancelled in any state, every step ends by legal steps, and every hold is released once', async () => {
  const seen = watch();
  const settings = fc.record({
    jobs: fc.integer({ min: 1, max: 3 }),
    failFast: fc.boolean(),
    cancelAt: fc.array(fc.nat(60), { maxLength: 2 }).map((times) => times.sort((a, b) => a - b)),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(shape, { minLength: 1, maxLength: 8 }), settings, async (shapes, options) => {
      const hits = shapes.flatMap(({ cache }, i) => (cache === 'hit' ? [[`s${i}`, { done: {}, lines: [] }]] : []));
      const pipeline = pipelineOf(shapes.map(stepOf), { resources: { db: 1 }, finally: [job('tidy')] });
      const { events, state } = await run(pipeline, { ...options, reuse: new FakeReuse(new Map(hits), 4) });
      const ends = events.filter(({ type }) => type === 'step-end');
      expect(ends.map(({ step }) => step).sort((a, b) => a - b)).toEqual([...state.steps.keys()]);
      expect(ends.every(({ reason }) => reason)).toBe(true);
      expect([seen.illegal, seen.overdrawn]).toEqual([[], []]);
      expect(seen.releases.splice(0).filter((count) => count !== 1)).toEqual([]);
    }),
    { numRuns: 400 },
  );
  expect([...seen.cancelledIn].sort()).toEqual([...Object.keys(NEXT), 'ended'].sort());
});

test('the events say how long a step was in each state, what it waited for, and why it ended', async () => {
  const plan = [
    job('holder', { ms: 50, resources: { db: 1 } }),
    job('waiter', { resources: { db: 1 }, reuse: { cache: true }, pretest: work({ ms: 5 }), act: fail }),
    job('blocked', { dependsOn: ['waiter'] }),
  ];
  const settings = { estimates: { holder: 9999 }, reuse: new FakeReuse(new Map(), 2) };
  const { state } = await run(pipelineOf(plan, { resources: { db: 1 } }), settings);
  expect(state.steps.map(({ reason, states }) => [reason, states.map((span) => span.join(' '))])).toEqual([
    ['ran', ['running 50']],
    ['ran', ['checking 2', 'queued 48 db', 'checking 2', 'testing 5', 'running 10', 'recording 2']],
    ['ancestor-failed', ['waiting 69']],
  ]);
});

test('a hit waits for no resource, not even a core', async () => {
  const busy = ['a', 'b'].map((name) => job(name, { ms: 500, resources: { db: 1 } }));
  const reuse = new FakeReuse(new Map([['hit', { done: {}, lines: [] }]]), 2);
  const plan = [...busy, job('hit', { reuse: { cache: true }, resources: { db: 1 } })];
  const { state } = await run(pipelineOf(plan, { resources: { db: 2 } }), { reuse });
  expect([state.steps[2].reused, state.steps[2].endedAt < 50]).toEqual(['cache', true]);
});

test('a step that is being checked keeps its turn', async () => {
  const urgent = [job('a'), job('b', { dependsOn: ['a'], reuse: { cache: true } }), job('c', { dependsOn: ['b'] })];
  const others = ['x', 'y', 'z'].map((name) => job(name, { ms: 100 }));
  const { starts } = await run([...urgent, ...others], { reuse: new FakeReuse(new Map(), 30) });
  expect(starts).toContain('a@0 x@0 b@40');
});

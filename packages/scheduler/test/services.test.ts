import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FakeReuse, fail, fanOut, flow, job, pipelineOf, run } from './fakes.js';

/** It is ready after 5 ms, and would run for `ms`. */
const service = (name, options = {}) => job(name, { ms: 1e6, service: { kind: 'started' }, ...options });
const spansOf = ({ executor }) => executor.spans.map(({ name, start, end }) => `${name} ${start}-${end}`);
const hits = (...names) => new FakeReuse(new Map(names.map((name) => [name, { done: {}, lines: [] }])));

test('a service holds no job once ready, and lasts as long as its descendants', async () => {
  const plan = [
    service('db'),
    service('web', { dependsOn: ['db'] }),
    job('test', { dependsOn: ['web'] }),
    job('report', { dependsOn: ['test'] }),
  ];
  const ran = await run(plan, { jobs: 1 });
  expect(spansOf(ran)).toEqual(['db 0-30', 'web 5-30', 'test 10-20', 'report 20-30']);
  const ends = ran.events.filter(({ type }) => type === 'step-end').map(({ step }) => ran.state.steps[step].name);
  expect([ran.status, ends]).toEqual(['succeeded', ['test', 'report', 'web', 'db']]);
});

test('it does not start for dependents that are reused, and starts late for one that is not', async () => {
  const plan = [service('db'), job('test', { dependsOn: ['db'], reuse: { cache: true } })];
  expect((await run(plan, { reuse: hits('test') })).statuses).toEqual({ db: 'skipped', test: 'succeeded' });
  const late = [...plan, job('slow', { ms: 100 }), job('last', { dependsOn: ['test', 'slow'] })];
  expect(spansOf(await run(late, { reuse: hits('test') }))).toEqual(['slow 0-100', 'db 100-115', 'last 105-115']);
});

test('one that exits fails its running dependents and blocks the rest', async () => {
  const plan = [
    service('db', { ms: 20 }),
    job('test', { dependsOn: ['db'], ms: 100, retry: { times: 3, delayMs: () => 0 } }),
    job('report', { dependsOn: ['test'] }),
    job('other', { ms: 50 }),
  ];
  const { statuses, state, time } = await run(plan);
  expect(statuses).toEqual({ db: 'failed', test: 'failed', report: 'blocked', other: 'succeeded' });
  expect([state.steps.find(({ name }) => name === 'test').error.message, time]).toEqual([
    'the service db ended while it was needed',
    50,
  ]);
});

test('a dependent that is waiting for a job when it exits is blocked too', async () => {
  const users = ['a', 'b', 'c'].map((name) => job(name, { dependsOn: ['db'], ms: 100 }));
  const ran = await run([service('db', { ms: 20 }), ...users]);
  expect([ran.statuses, ran.time]).toEqual([{ db: 'failed', a: 'failed', b: 'failed', c: 'blocked' }, 20]);
});

const nested = (name, pipeline, options) =>
  flow(name, (handle) => handle.runPipeline(pipeline, { values: new Map() }), options);

test('a nested pipeline that loses its service fails, is not tried again, and still cleans up', async () => {
  const inner = pipelineOf([job('a', { ms: 100 }), job('b', { dependsOn: ['a'] })], { finally: [job('tidy')] });
  const retry = { times: 1, delayMs: () => 0 };
  const ran = await run([service('db', { ms: 20 }), nested('sub', inner, { dependsOn: ['db'], retry })]);
  expect([ran.statuses.sub, ran.starts]).toEqual(['failed', 'db@0 sub/a@5 sub/tidy@20']);
});

test('a nested pipeline whose service never gets ready is blocked, and runs no handler', async () => {
  const handlers = { onFailure: [job('tell')], finally: [job('tidy')] };
  const inner = pipelineOf([nested('deep', pipelineOf([job('a')], handlers))], handlers);
  const own = flow('own', (handle) => handle.startServices(), { dependsOn: ['db'] });
  const sub = nested('sub', inner, { dependsOn: ['db'] });
  const ran = await run([service('db', { ms: 2 }), sub, own, job('last', { dependsOn: ['sub'] })]);
  expect(ran.statuses).toMatchObject({ sub: 'blocked', 'sub/deep': 'blocked', own: 'blocked', last: 'blocked' });
  expect(ran.starts).toBe('db@0');
});

test('if a step in it runs all the same, it fails, and says what happened', async () => {
  const inner = pipelineOf([job('a'), job('b', { dependsOn: ['a'], when: 'always' })], { finally: [job('tidy')] });
  const ran = await run([service('db', { ms: 2 }), nested('sub', inner, { dependsOn: ['db'] })]);
  expect(ran.state.steps[1].error.message).toBe('the service db failed before it was ready');
  expect(ran.starts).toBe('db@0 sub/b@2 sub/tidy@12');
});

test('the steps inside one that handles failure run without its service', async () => {
  const logs = { ...fanOut('logs', [job('a')], {}, { dependsOn: ['test'] }), when: 'failure' };
  const ran = await run([service('db', { ms: 20 }), job('test', { dependsOn: ['db'], ms: 100 }), logs]);
  expect(ran.statuses['logs[a]']).toBe('succeeded');
});

test('a step that waits for a nested pipeline which never ends is named', async () => {
  const inner = pipelineOf([{ ...service('db'), staysUp: true }]);
  const { notices } = await run([nested('sub', inner), job('use', { dependsOn: ['sub'] })], { cancelAt: [100] });
  expect(notices).toEqual([expect.stringMatching(/use will not start.*sub\/db stays up/)]);
});

test('the timeout is for getting ready', async () => {
  const planWith = (timeoutMs) => [service('db', { timeoutMs }), job('test', { dependsOn: ['db'], ms: 100 })];
  expect((await run(planWith(3))).statuses).toEqual({ db: 'failed', test: 'blocked' });
  expect((await run(planWith(8))).statuses).toEqual({ db: 'succeeded', test: 'succeeded' });
});

test('one that is to stay up does so until Ctrl-C', async () => {
  expect(spansOf(await run([{ ...service('dev'), staysUp: true }, job('lint')], { cancelAt: [500] }))).toEqual([
    'lint 0-10',
    'dev 0-500',
  ]);
});

test('a dependent that needs what its service keeps fails, and does not wait for ever', async () => {
  const needs = { resources: { gpu: 1 } };
  const plan = [service('model', needs), job('ask', { dependsOn: ['model'], ...needs })];
  const { state, time } = await run(pipelineOf(plan, needs));
  expect([state.steps[1].error.message, time]).toEqual([expect.stringMatching(/gpu.*the service model/), 5]);
});

const GPU = { resources: { gpu: 1 } };
const LATE = [job('slow', { ms: 50 }), job('train', { dependsOn: ['slow'], ...GPU })];
const ASKED = [service('model', GPU), job('ask', { dependsOn: ['model'], ms: 2000 })];

test.for([
  [
    'two services that a step needs together',
    [service('a', GPU), service('b', GPU), job('test', { dependsOn: ['a', 'b'] })],
    'it needs "gpu", which the service a holds until test has ended, which waits for b',
  ],
  [
    "an ancestor of the service's dependent",
    [...ASKED, ...LATE, job('report', { dependsOn: ['ask', 'train'] })],
    'it needs "gpu", which the service model holds until report has ended, which waits for train',
  ],
  [
    'a service that stays up',
    [{ ...service('model', GPU), staysUp: true }, ...LATE],
    'it needs "gpu", which the service model holds until Ctrl-C',
  ],
  ['a wait that will end', [...ASKED, ...LATE], undefined],
])('only a hopeless wait for what a service holds fails: %s', async ([, plan, message]) => {
  const { state } = await run(pipelineOf(plan, GPU), { cancelAt: [10_000] });
  expect(state.steps.find(({ status }) => status === 'failed')?.error.message).toBe(message);
});

test('a step that holds the last job for long gets one hint', async () => {
  const plan = [job('dev', { ms: 60_000, stallHint: 'Try "service".' }), job('lint')];
  expect((await run(plan, { jobs: 1 })).notices).toEqual([
    expect.stringMatching(/dev .* holds the last job.*"service"/),
  ]);
  expect((await run(plan, { jobs: 2 })).notices).toEqual([]);
});

test('it gets none for as long as it is busy', async () => {
  const hints = async (busyMs: number) =>
    (await run([job('dev', { ms: 60_000, busyMs, stallHint: 'Try "service".' }), job('lint')], { jobs: 1 })).notices;
  expect([(await hints(60_000)).length, (await hints(25_000)).length]).toEqual([0, 1]);
});

test('in any graph, work runs only while all the services above it do, and the run ends', async () => {
  const shape = fc.record({
    kind: fc.constantFrom('job', 'job', 'hit', 'failing', 'service', 'service', 'dying'),
    ms: fc.integer({ min: 1, max: 30 }),
    instances: fc.constantFrom(0, 0, 2),
    parents: fc.array(fc.nat(), { maxLength: 2 }),
  });
  const settings = fc.record({
    jobs: fc.integer({ min: 1, max: 3 }),
    failFast: fc.boolean(),
    cancelAt: fc.array(fc.nat(60), { maxLength: 1 }),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(shape, { minLength: 1, maxLength: 7 }), settings, async (shapes, options) => {
      const above = [];
      const plan = shapes.map(({ kind, ms, instances, parents }, i) => {
        const picks = i === 0 ? [] : parents.map((pick) => pick % i);
        above[i] = picks.flatMap((pick) => [pick, ...above[pick]]);
        const make = kind === 'service' || kind === 'dying' ? service : job;
        const own = { act: kind === 'failing' ? fail : undefined, reuse: { cache: kind === 'hit' } };
        if (kind !== 'service') own.ms = ms;
        const dependsOn = picks.map((pick) => `s${pick}`);
        if (!instances) return make(`s${i}`, { ...own, dependsOn });
        return fanOut(`s${i}`, [make('a', own), make('b', own)], { maxParallel: 1 }, { dependsOn });
      });
      const names = plan.map(({ name }) => name);
      const ran = await run([...plan, job('last', { dependsOn: names })], { ...options, reuse: hits(...names) });
      const spans = (i) => ran.executor.spans.filter(({ name }) => name.startsWith(`s${i}`));
      for (const [i, ancestors] of above.entries()) {
        for (const { start, end } of spans(i)) {
          for (const at of ancestors.filter((ancestor) => shapes[ancestor].kind === 'service')) {
            const covering = spans(at).filter((span) => span.start + 5 <= start && span.end >= end);
            expect(covering).toHaveLength(shapes[at].instances || 1);
          }
        }
      }
      expect(ran.time).toBeLessThan(1e5);
      expect(ran.state.steps.filter(({ endedAt }) => endedAt === undefined)).toEqual([]);
    }),
    { numRuns: 400 },
  );
});

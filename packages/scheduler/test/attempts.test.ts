import { describe, expect, test } from 'vitest';
import { fail, fanOut, flow, job, pipelineOf, run, work } from './fakes.js';

const retry = (times: number, ms = 0) => ({ times, delayMs: () => ms });

describe('a fan-out of nested pipelines that fails fast', () => {
  const handlers = { onFailure: [job('tell')], finally: [job('tidy')] };
  const days = (stepsOf) =>
    Array.from({ length: 9 }, (_, n) =>
      flow(`${n}`, (handle) => handle.runPipeline(pipelineOf(stepsOf(n), handlers), { values: new Map() })),
    );
  const ranIn = ({ executor }) => [...new Set(executor.spans.map(({ name }) => name.split('/')[0]))];

  test('finishes those in which a step has begun, and cancels the rest without their handlers', async () => {
    const stepsOf = (n) => [job('v'), job('w', { dependsOn: ['v'], act: n === 0 ? fail : undefined })];
    const ran = await run([fanOut('f', days(stepsOf), { onFailure: 'drain' })]);
    const started = ranIn(ran);
    expect(started.length).toBeLessThan(6);
    for (let n = 1; n < 9; n++) {
      const status = started.includes(`f[${n}]`) ? 'succeeded' : 'cancelled';
      expect([ran.statuses[`f[${n}]`], ran.statuses[`f[${n}]/tidy`] ?? 'cancelled']).toEqual([status, status]);
    }
  });

  test('tells the two apart when their steps share a batch', async () => {
    const stepsOf = (n) => [job('w', { brief: true, ms: n === 2 ? 50 : 1 })];
    const instances = [...days(stepsOf), job('bad', { act: fail })];
    const ran = await run([fanOut('f', instances, { onFailure: 'drain' })], { jobs: 3 });
    expect(ran.executor.batched).toBeGreaterThan(2);
    expect([ran.statuses['f[2]'], ran.statuses['f[3]']]).toEqual(['succeeded', 'cancelled']);
    expect(ranIn(ran).sort()).toEqual(['f[0]', 'f[1]', 'f[2]', 'f[bad]']);
  });

  test('lets one finish that does work of its own', async () => {
    const own = flow('own', async (handle) => {
      await handle.startServices();
      await handle.sleep(100);
    });
    expect((await run([fanOut('f', [own, job('bad', { act: fail })], { onFailure: 'drain' })])).time).toBe(100);
  });
});

describe('retries and timeouts', () => {
  test('a step is tried until it succeeds, and a failed attempt changes nothing', async () => {
    const act = (context, { number }) => {
      context.tries = [...(context.tries ?? []), number];
      if (number < 3) fail();
    };
    const { starts, context } = await run([job('a', { act, retry: retry(5, 100) })]);
    expect([starts, context]).toEqual(['a@0 a@110 a@220', { tries: [3] }]);
  });

  test('a step that waits to retry holds nothing', async () => {
    const { starts } = await run([job('a', { act: fail, retry: retry(1, 100) }), job('b')], { jobs: 1 });
    expect(starts).toBe('a@0 b@10 a@110');
  });

  test('the timeout is for each attempt', async () => {
    const { starts, state } = await run([job('a', { ms: 999, timeoutMs: 50, retry: retry(1) })]);
    expect([starts, state.steps[0].error]).toEqual(['a@0 a@50', { message: 'timed out after 50ms' }]);
  });

  test('Ctrl-C ends the wait for a retry', async () => {
    const { time, statuses } = await run([job('a', { act: fail, retry: retry(1, 999) })], { cancelAt: [20] });
    expect([time, statuses.a]).toEqual([20, 'cancelled']);
  });
});

describe('the two tests', () => {
  const answers = (...results: boolean[]) => work({ act: () => results.shift() });
  const stepOf = async (options, settings?) => (await run([job('a', options)], settings)).state.steps[0];

  test('a failing pretest fails the step before it runs', async () => {
    const step = await stepOf({ pretest: answers(false) });
    expect([step.error.message, step.attempts]).toEqual(['the pretest failed: it returned false', []]);
  });

  test('a passing donetest stands in for the step, except under --force', async () => {
    expect((await stepOf({ donetest: answers(true) })).reused).toBe('donetest');
    expect((await stepOf({ donetest: answers(true) }, { force: true })).attempts).toHaveLength(1);
  });

  test('the donetest must pass afterwards', async () => {
    expect((await stepOf({ donetest: answers(false, true) })).status).toBe('succeeded');
    expect((await stepOf({ donetest: answers(false, false) })).error.message).toContain('after the step had run');
  });
});

describe('flows', () => {
  const given = { values: new Map(), assignments: new Map() };

  test('nesting cannot deadlock with one job', async () => {
    const inner = pipelineOf([fanOut('each', [job('x'), job('x')])]);
    const { starts } = await run([flow('outer', (handle) => handle.runPipeline(inner, given)), job('b')], { jobs: 1 });
    expect(starts).toBe('outer/each[x]@0 outer/each[x]#2@10 b@20');
  });

  test('max_parallel limits the instances alone', async () => {
    const { starts } = await run([fanOut('f', [job('1'), job('2')], { maxParallel: 1 }), job('b')], { jobs: 4 });
    expect(starts).toBe('f[1]@0 b@0 f[2]@10');
  });

  test("a flow's timeout ends the steps inside it", async () => {
    const { time, statuses } = await run([fanOut('f', [job('1', { ms: 999 })], {}, { timeoutMs: 30 })]);
    expect([time, statuses]).toEqual([30, { f: 'failed', 'f[1]': 'cancelled' }]);
  });

  test("a flow's clock stands still while its steps only wait for a core", async () => {
    const steps = [job('a', { ms: 40 }), job('b', { ms: 40, dependsOn: ['a'] })];
    const flows = ['1', '2', '3', '4', '5'].map((name) => fanOut(name, steps, {}, { timeoutMs: 90 }));
    for (const jobs of [1, 2, 8]) expect((await run(flows, { jobs })).status).toBe('succeeded');
    const tight = ['1', '2', '3'].map((name) => fanOut(name, steps, {}, { timeoutMs: 70 }));
    expect((await run(tight)).statuses).toMatchObject({ 1: 'failed', 2: 'failed', 3: 'failed' });
  });

  test('a nested pipeline has a context of its own, which is its result', async () => {
    const inner = pipelineOf([job('a', { act: (context) => Object.assign(context, { saw: context.outer ?? null }) })]);
    const nested = flow('n', (handle) => handle.runPipeline(inner, given), { save: 'n' });
    expect((await run([nested], { context: { outer: 1 } })).context).toEqual({ outer: 1, n: { saw: null } });
  });

  test('endless nesting is stopped', async () => {
    const endless = pipelineOf(['a', 'b'].map((name) => flow(name, (handle) => handle.runPipeline(endless, given))));
    const { state } = await run(endless, { jobs: 1 });
    expect(state.steps.at(-1).error.message).toContain('nested more than 64 deep');
  });
});

describe('batches', () => {
  const brief = (count: number, act?) =>
    Array.from({ length: count }, (_, i) => job(`s${i}`, { brief: true, ms: 1, act }));

  test('brief jobs share a lane, and are reported one after the other', async () => {
    const { executor, state } = await run(brief(3));
    expect(executor.batched).toBe(2);
    expect(state.steps.map(({ attempts: [one] }) => [one.lane, one.startedAt, one.endedAt])).toEqual([
      [0, 0, 1],
      [0, 1, 2],
      [0, 2, 3],
    ]);
  });

  test('those behind a failure run all the same, unless --fail-fast cancels them', async () => {
    const plan = brief(3, (_, { name }) => name === 's0' && fail());
    expect((await run(plan)).statuses).toEqual({ s0: 'failed', s1: 'succeeded', s2: 'succeeded' });
    expect((await run(plan, { failFast: true })).statuses).toEqual({ s0: 'failed', s1: 'cancelled', s2: 'cancelled' });
  });

  test('a fan-out that fails fast lets the one finish that another batch is on, and starts no more', async () => {
    const each = Array.from({ length: 64 }, (_, i) =>
      job(`${i}`, { brief: true, ms: i === 33 ? 50 : 2, act: i === 2 ? fail : undefined }),
    );
    const { state, starts } = await run([fanOut('m', each, { onFailure: 'drain' })]);
    const ran = state.steps.slice(1).filter(({ status, attempts }) => status !== 'cancelled' || attempts.length > 0);
    expect(starts).toBe('m[0]@0 m[32]@0 m[1]@2 m[33]@2 m[2]@4');
    expect(ran.map(({ status }) => status).join(' ')).toBe('succeeded succeeded failed succeeded succeeded');
  });

  test('they form again once the steps that began ahead of a slow one have had their turns', async () => {
    const slow = ['a', 'b'].map((name) => job(name, { ms: 100 }));
    expect((await run([...slow, ...brief(500)])).executor.batched).toBeGreaterThan(400);
  });

  test('there are none with one job, or for a job with a time limit', async () => {
    expect((await run(brief(3), { jobs: 1 })).executor.batched).toBe(0);
    expect((await run(['a', 'b', 'c'].map((name) => job(name, { brief: true, timeoutMs: 99 })))).executor.batched).toBe(
      0,
    );
  });
});

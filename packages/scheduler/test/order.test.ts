import { describe, expect, test } from 'vitest';
import { fail, job, pipelineOf, run } from './fakes.js';

describe('order', () => {
  const uneven = [job('slow', { ms: 100 }), job('quick'), job('next', { dependsOn: ['quick'] })];

  test('a step starts as soon as its own dependencies are done', async () => {
    expect((await run(uneven)).starts).toBe('quick@0 slow@0 next@10');
  });

  test('--phased waits for the whole phase', async () => {
    expect((await run(uneven, { phased: true })).starts).toBe('slow@0 quick@0 next@100');
  });

  test('one job takes plan order', async () => {
    expect((await run(uneven, { jobs: 1 })).starts).toBe('slow@0 quick@100 next@110');
  });

  test("earlier runs' times weight the longest path", async () => {
    const plan = [job('a'), job('b'), job('long', { ms: 20 })];
    expect((await run(plan)).time).toBe(30);
    expect((await run(plan, { estimates: { a: 10, b: 10, long: 20 } })).time).toBe(20);
  });

  test('named steps run with their ancestors, and without on_success', async () => {
    const pipeline = pipelineOf(uneven, { onSuccess: [job('party')] });
    expect((await run(pipeline, { selection: { targets: ['next'] } })).starts).toBe('quick@0 next@10');
  });
});

describe('failure', () => {
  const plan = [job('bad', { act: fail }), job('other', { ms: 50 }), job('after', { dependsOn: ['bad'] })];

  test('blocks dependents, and other branches go on', async () => {
    const { status, statuses } = await run(plan);
    expect([status, statuses]).toEqual(['failed', { bad: 'failed', other: 'succeeded', after: 'blocked' }]);
  });

  test('--fail-fast cancels the other branches', async () => {
    const { time, statuses } = await run(plan, { failFast: true });
    expect([time, statuses]).toEqual([10, { bad: 'failed', other: 'cancelled', after: 'blocked' }]);
  });

  test('an allowed one blocks nothing', async () => {
    const { status, statuses } = await run([job('bad', { act: fail, allowFailure: true }), plan[2]], {
      failFast: true,
    });
    expect([status, statuses]).toEqual(['succeeded', { bad: 'failed', after: 'succeeded' }]);
  });

  test('`when` looks at every ancestor', async () => {
    const { status, statuses } = await run([
      ...plan,
      job('always', { dependsOn: ['after'], when: 'always' }),
      job('rescue', { dependsOn: ['always'], when: 'failure' }),
      job('needless', { dependsOn: ['other'], when: 'failure' }),
    ]);
    expect(status).toBe('failed');
    expect(statuses).toMatchObject({ always: 'succeeded', rescue: 'succeeded', needless: 'skipped' });
  });

  test('blocks a chain of 100,000 steps without overflowing', async () => {
    const rest = Array.from({ length: 100_000 }, (_, i) => job(`${i + 1}`, { dependsOn: [`${i}`] }));
    expect((await run([job('0', { act: fail }), ...rest])).statuses[100_000]).toBe('blocked');
  });
});

describe('handlers', () => {
  const handled = (act) =>
    pipelineOf([job('main', { act, ms: 100 }), job('next', { dependsOn: ['main'] })], {
      onSuccess: [job('yes')],
      onFailure: [job('no')],
      finally: [job('last', { ms: 50 })],
    });

  test('follow how the steps ended', async () => {
    expect((await run(handled(undefined))).starts).toBe('main@0 next@100 yes@110 last@120');
    expect((await run(handled(fail))).starts).toBe('main@0 no@100 last@110');
  });

  test('may have `when: failure`, as all the steps are their ancestors', async () => {
    const dump = { finally: [job('dump', { when: 'failure' })] };
    expect((await run(pipelineOf([job('main', { act: fail })], dump))).statuses.dump).toBe('succeeded');
    expect((await run(pipelineOf([job('main')], dump))).statuses.dump).toBe('skipped');
  });

  test('only `finally` runs after Ctrl-C', async () => {
    const { status, statuses } = await run(handled(undefined), { cancelAt: [30] });
    expect([status, statuses]).toEqual(['interrupted', { main: 'cancelled', next: 'cancelled', last: 'succeeded' }]);
  });

  test('a second Ctrl-C ends `finally` too', async () => {
    const { time, statuses } = await run(handled(undefined), { cancelAt: [30, 40] });
    expect([time, statuses.last]).toEqual([40, 'cancelled']);
  });
});

describe('resources', () => {
  test('a named one is held by one step at a time, and the waiter keeps no core idle', async () => {
    const plan = [job('a', { resources: { db: 1 } }), job('b', { resources: { db: 1 } }), job('free')];
    expect((await run(pipelineOf(plan, { resources: { db: 1 } }))).starts).toBe('a@0 free@0 b@10');
  });

  test('cpu may be a fraction, and is clamped to the jobs', async () => {
    const light = ['a', 'b', 'c', 'd'].map((name) => job(name, { resources: { cpu: 0.5 } }));
    expect((await run([...light, job('huge', { resources: { cpu: 64 } })])).starts).toBe('a@0 b@0 c@0 d@0 huge@10');
  });

  test('small steps do not starve a large one', async () => {
    const small = Array.from({ length: 20 }, (_, i) => job(`s${i}`, { ms: 7 + i }));
    const { starts } = await run([job('first'), job('large', { resources: { cpu: 2 } }), ...small]);
    expect(starts).toContain('large@10');
  });
});

import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fail, flow, job, run } from './fakes.js';

const push = (key: string, item: unknown) => (context) => {
  context[key] ??= [];
  context[key].push(item);
};
const assign = (key: string, value: unknown) => (context) => {
  context[key] = value;
};
const increment = (context) => {
  context.total += 1;
};

describe('merging', () => {
  test('a step sees its ancestors and nothing else, however long ago the others ended', async () => {
    const { context } = await run([
      job('other', { act: push('list', 'other') }),
      job('parent', { act: push('list', 'parent'), ms: 50 }),
      job('child', { act: (seen) => seen.list, save: 'seen', dependsOn: ['parent'] }),
    ]);
    expect(context).toEqual({ list: ['other', 'parent'], seen: ['parent'] });
  });

  test('appends and fields merge in plan order, not in order of time', async () => {
    const act = (name: string) => (context) => {
      context.list.push(name);
      context.by[name] = true;
    };
    const plan = [job('a', { act: act('a'), ms: 99 }), job('b', { act: act('b') })];
    const { context, notices } = await run(plan, { context: { list: [], by: {} } });
    expect([JSON.stringify(context), notices]).toEqual(['{"list":["a","b"],"by":{"a":true,"b":true}}', []]);
  });
});

describe('races', () => {
  test('a lost update fails the run, and no step sees the merged value', async () => {
    const plan = [job('a', { act: increment }), job('b', { act: increment }), job('c', { dependsOn: ['a', 'b'] })];
    const { status, statuses, notices } = await run(plan, { context: { total: 0 } });
    expect([status, statuses.c]).toEqual(['failed', 'blocked']);
    expect(notices).toEqual([expect.stringMatching(/^error: race on "total": a and b .*"depends_on: a" to b/)]);
  });

  test('so does one between instances', async () => {
    const instances = [job('1', { act: increment }), job('2', { act: increment })];
    const { status } = await run([flow('f', (handle) => handle.run(instances))], { context: { total: 0 } });
    expect(status).toBe('failed');
  });

  test('ordered updates are none', async () => {
    const plan = [job('a', { act: increment }), job('b', { act: increment, dependsOn: ['a'] })];
    expect(await run(plan, { context: { total: 0 } })).toMatchObject({ context: { total: 2 }, notices: [] });
  });

  test('different assignments warn once, the later in the plan wins, and --strict fails', async () => {
    const plan = [
      job('a', { act: assign('x', 1), ms: 99 }),
      job('b', { act: assign('x', 2) }),
      job('c', { act: assign('x', 3) }),
    ];
    const notices = [expect.stringContaining('warn: race on "x"')];
    expect(await run(plan)).toMatchObject({ status: 'succeeded', context: { x: 3 }, notices });
    expect((await run(plan, { strict: true })).status).toBe('failed');
  });

  test('equal assignments are none', async () => {
    expect((await run([job('a', { act: assign('x', [1]) }), job('b', { act: assign('x', [1]) })])).notices).toEqual([]);
  });

  test.for([1, 99])('a key read as missing names the dependency to add (the writer takes %i ms)', async (ms) => {
    const { notices } = await run([job('reader', { act: ({ x }) => x }), job('writer', { act: assign('x', 1), ms })]);
    expect(notices).toEqual([expect.stringContaining('Add "depends_on: writer" to reader')]);
  });
});

describe('on random graphs with random delays and failures', () => {
  const ACTS = {
    push: (name: string) => push('list', name),
    assign: (name: string) => assign('last', name),
    field: (name: string) => (context) => {
      context.by[name] = [context.list.length, context.last ?? null];
    },
    fail: () => fail,
  };
  const step = fc.record({
    parents: fc.array(fc.nat(), { maxLength: 3 }),
    ms: fc.nat(30),
    brief: fc.boolean(),
    act: fc.constantFrom('push', 'push', 'assign', 'field', 'field', 'field', 'fail'),
    allowFailure: fc.boolean(),
  });

  test('each step runs at most once, after its dependencies and within the limit, and the context is the same', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.array(step, { minLength: 1, maxLength: 25, size: 'max' }),
        fc.boolean(),
        async (steps, phased) => {
          const plan = steps.map(({ parents, act, ...rest }, i) =>
            job(`s${i}`, {
              ...rest,
              act: ACTS[act](`s${i}`),
              dependsOn: i ? parents.map((pick) => `s${pick % i}`) : [],
            }),
          );
          const endings = new Set<string>();
          for (const jobs of [1, 2, 8]) {
            const { executor, context, statuses } = await run(plan.toReversed(), {
              jobs,
              phased,
              context: { list: [], by: {} },
            });
            const spans = new Map(executor.spans.map((span) => [span.name, span]));
            expect(spans.size).toBe(executor.spans.length);
            expect(executor.mostAtOnce).toBeLessThanOrEqual(jobs);
            for (const { name, dependsOn } of plan.filter((each) => spans.has(each.name))) {
              for (const parent of dependsOn) expect(spans.get(parent).end).toBeLessThanOrEqual(spans.get(name).start);
            }
            endings.add(JSON.stringify([context, statuses]));
          }
          expect(endings.size).toBe(1);
        },
      ),
      { numRuns: 200 },
    );
  });
});

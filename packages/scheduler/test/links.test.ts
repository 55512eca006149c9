// Edges that lead to single instances.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fail, fanOut, job, run } from './fakes.js';

const linked = (fanOutName: string, instance: string) => () => [{ fanOut: fanOutName, instance }];
const stage = (name: string, before: string | undefined, options) =>
  fanOut(
    name,
    ['a', 'b'].map((sample) => job(sample, { linkedTo: before && linked(before, sample), ...options(sample) })),
    {},
    { links: before && [before] },
  );

test('an instance starts when its own is done, and a failure blocks only what depends on it', async () => {
  const clean = stage('clean', undefined, (sample) => (sample === 'a' ? {} : { ms: 100, act: fail }));
  const plan = [clean, stage('upper', 'clean', () => ({})), job('all', { dependsOn: ['upper'] })];
  const { starts, statuses } = await run(plan, { jobs: 4 });
  expect(starts).toBe('clean[a]@0 clean[b]@0 upper[a]@10');
  expect(statuses).toMatchObject({ 'upper[a]': 'succeeded', 'upper[b]': 'blocked', upper: 'blocked', all: 'blocked' });
});

test('a link to an instance that does not exist fails with its name', async () => {
  const plan = [
    stage('build', undefined, () => ({})),
    job('docs', { links: ['build'], linkedTo: linked('build', 'c') }),
  ];
  const { state } = await run(plan);
  expect(state.steps[1].error.message).toContain('docs depends on build[c], which does not exist');
});

/** Steps, each with a number of instances or none, and edges to earlier steps or to their instances. */
const graphs = fc.array(
  fc.record({
    size: fc.nat(3),
    parents: fc.array(fc.nat(), { maxLength: 1 }),
    members: fc.array(
      fc.record({
        ms: fc.integer({ min: 1, max: 50 }),
        edges: fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 2 }),
      }),
      { minLength: 3, maxLength: 3 },
    ),
  }),
  { minLength: 2, maxLength: 6 },
);

function build(shapes) {
  const ancestors = new Map<string, Set<string>>();
  const namesOf = (i) => (shapes[i].size ? [...Array(shapes[i].size).keys()].map((n) => `s${i}[${n}]`) : [`s${i}`]);
  const through = (name) => [name, ...ancestors.get(name)];
  const before = [];
  const plan = shapes.map(({ size, parents, members }, i) => {
    const wholes = i === 0 ? [] : parents.map((pick) => pick % i);
    const fanOuts = [...Array(i).keys()].filter((other) => shapes[other].size);
    const edgesOf = (n) =>
      members[n].edges.flatMap(([step, instance]) => {
        const other = [...fanOuts, ...(size && n > 0 ? [i] : [])].at(step % (fanOuts.length + 1));
        return other === undefined ? [] : [[other, instance % (other === i ? n : shapes[other].size)]];
      });
    const edges = namesOf(i).map((_, n) => edgesOf(n));
    const links = [...new Set(edges.flat().map(([other]) => other))].filter((other) => other !== i);
    before[i] = [...wholes.flatMap(namesOf).flatMap(through), ...links.flatMap((other) => before[other])];
    const jobs = namesOf(i).map((name, n) => {
      ancestors.set(name, new Set([...before[i], ...edges[n].flatMap(([other, m]) => through(`s${other}[${m}]`))]));
      const act = (context) => {
        const seen = [...(context.list ?? [])];
        context.list = [...seen, name];
        return seen;
      };
      const outside = edges[n].filter(([other]) => other !== i);
      const linkedTo = () => outside.map(([other, m]) => ({ fanOut: `s${other}`, instance: `${m}` }));
      const dependsOn = edges[n].filter(([other]) => other === i).map(([, m]) => `${m}`);
      return job(`${n}`, { ms: members[n].ms, act, linkedTo, dependsOn });
    });
    const edgesOfStep = { dependsOn: wholes.map((other) => `s${other}`), links: links.map((other) => `s${other}`) };
    return size ? fanOut(`s${i}`, jobs, {}, edgesOfStep) : { ...jobs[0], name: `s${i}`, ...edgesOfStep };
  });
  return { plan, ancestors };
}

test('each sees exactly the changes of its own ancestors, in the same order at any number of jobs', async () => {
  await fc.assert(
    fc.asyncProperty(graphs, async (shapes) => {
      const { plan, ancestors } = build(shapes);
      const runs = await Promise.all([1, 2, 8].map((jobs) => run(plan, { jobs })));
      const order = runs[0].context.list;
      expect(order.toSorted()).toEqual([...ancestors.keys()].sort());
      for (const { state, context, notices } of runs) {
        expect([context.list, state.context().list, notices]).toEqual([order, order, []]);
        for (const { name, result } of state.steps.filter((step) => ancestors.has(step.name))) {
          expect(result, name).toEqual(order.filter((other) => ancestors.get(name).has(other)));
        }
      }
    }),
    { numRuns: 300 },
  );
});

test('an update along an edge is no race, and one across two samples is', async () => {
  const count = (key) => (context) => {
    context[key] += 1;
  };
  const context = { a: 0, b: 0 };
  const clean = stage('clean', undefined, (sample) => ({ act: count(sample) }));
  const own = await run([clean, stage('upper', 'clean', (sample) => ({ act: count(sample) }))], { context });
  expect([own.context, own.notices]).toEqual([{ a: 2, b: 2 }, []]);
  const other = stage('upper', 'clean', (sample) => (sample === 'a' ? { act: count('b') } : {}));
  expect((await run([clean, other], { context })).notices).toEqual([expect.stringContaining('clean[b] and upper[a]')]);
});

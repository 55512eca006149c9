import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findCycles, Graph } from '../src/index.js';

const stepsOf = (edges: Record<string, string[]>) =>
  Object.entries(edges).map(([name, dependsOn]) => ({ name, dependsOn }));
const names = (steps: { name: string }[]) => steps.map(({ name }) => name);
const chain = (length: number) =>
  Array.from({ length }, (_, i) => ({ name: `s${i}`, dependsOn: i ? [`s${i - 1}`] : [] }));

test('a phase is one more than the deepest dependency, whatever the order in the file', () => {
  const graph = new Graph(stepsOf({ ship: ['test', 'lint'], test: ['build'], lint: [], build: [] }));
  expect(graph.phases().map(names)).toEqual([['lint', 'build'], ['test'], ['ship']]);
});

test('each cycle is given as a path, without the steps behind it', () => {
  const steps = stepsOf({ behind: ['a'], a: ['b'], b: ['c'], c: ['a'], self: ['self'], fine: [] });
  expect(findCycles(steps)).toEqual([
    ['a', 'b', 'c', 'a'],
    ['self', 'self'],
  ]);
});

test('the critical path is the heaviest, not the longest', () => {
  const graph = new Graph(stepsOf({ a: [], b: ['a'], slow: [], end: ['b', 'slow'] }));
  expect(names(graph.criticalPath(() => 1))).toEqual(['a', 'b', 'end']);
  expect(names(graph.criticalPath(({ name }) => (name === 'slow' ? 5 : 1)))).toEqual(['slow', 'end']);
});

test('named steps come with their ancestors and nothing else', () => {
  const graph = new Graph(stepsOf({ a: [], b: ['a'], c: ['b'], other: ['a'] }));
  expect(names(graph.withAncestors(['b']))).toEqual(['a', 'b']);
});

test('when phased, every earlier phase is an ancestor', () => {
  const steps = stepsOf({ a: [], other: [], b: ['a'] });
  const isAncestor = (graph: Graph) => graph.isAncestor(graph.nodeOf('other')!, graph.nodeOf('b')!);
  expect([isAncestor(new Graph(steps)), isAncestor(new Graph(steps, true))]).toEqual([false, true]);
});

test('a chain of 100,000 steps overflows nothing', () => {
  const steps = chain(100_000);
  const graph = new Graph(steps);
  expect(graph.criticalPath(() => 1)).toHaveLength(100_000);
  expect(graph.isAncestor(0, 99_999)).toBe(true);
  steps[0].dependsOn = ['s99999'];
  expect(findCycles(steps)[0]).toHaveLength(100_001);
});

test('ancestry agrees with a plain search', () => {
  fc.assert(
    fc.property(fc.array(fc.array(fc.nat(), { maxLength: 3 }), { maxLength: 80, size: 'max' }), (picks) => {
      const parents = picks.map((some, i) => (i === 0 ? [] : some.map((pick) => pick % i)));
      const graph = new Graph(parents.map((list, i) => ({ name: `${i}`, dependsOn: list.map(String) })));
      const reached: Set<number>[] = [];
      for (const list of parents) reached.push(new Set(list.flatMap((parent) => [parent, ...reached[parent]])));
      const all = [...parents.keys()];
      const found = all.map((b) => all.filter((a) => graph.isAncestor(graph.nodeOf(`${a}`)!, graph.nodeOf(`${b}`)!)));
      expect(found).toEqual(reached.map((set) => [...set].sort((a, b) => a - b)));
    }),
  );
});

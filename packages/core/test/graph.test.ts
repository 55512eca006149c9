import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DependencyGraph } from '../src/dependency-graph.js';
import { PlanGraph } from '../src/index.js';

const stepsOf = (edges: Record<string, string[]>) =>
  Object.entries(edges).map(([name, dependsOn]) => ({ name, dependsOn }));
const names = (steps: { name: string }[]) => steps.map(({ name }) => name);
const chain = (length: number) =>
  Array.from({ length }, (_, i) => ({ name: `s${i}`, dependsOn: i ? [`s${i - 1}`] : [] }));

test('a phase is one more than the deepest dependency, whatever the order in the file', () => {
  const graph = new DependencyGraph(stepsOf({ ship: ['test', 'lint'], test: ['build'], lint: [], build: [] }));
  expect(graph.phases().map(names)).toEqual([['lint', 'build'], ['test'], ['ship']]);
});

test('each cycle is given as a path, without the steps behind it', () => {
  const steps = stepsOf({ behind: ['a'], a: ['b'], b: ['c'], c: ['a'], self: ['self'], fine: [] });
  expect(new DependencyGraph(steps).cycles()).toEqual([
    ['a', 'b', 'c', 'a'],
    ['self', 'self'],
  ]);
});

test('what remains from a step is the heaviest path, not the longest', () => {
  const graph = new PlanGraph(stepsOf({ a: [], b: ['a'], slow: [], end: ['b', 'slow'] }));
  const remaining = graph.remaining((node) => (graph.steps[node].name === 'slow' ? 5 : 1));
  expect(['a', 'slow'].map((name) => remaining[graph.nodeOf(name)])).toEqual([3, 6]);
});

test('named steps come with their ancestors, or their descendants, and nothing else', () => {
  const graph = new DependencyGraph(stepsOf({ a: [], b: ['a'], c: ['b'], other: ['a'] }));
  expect(names(graph.withAncestors(['b']))).toEqual(['a', 'b']);
  expect(names(graph.withDescendants(['b']))).toEqual(['b', 'c']);
});

test('when phased, every earlier phase is an ancestor', () => {
  const steps = stepsOf({ a: [], other: [], b: ['a'] });
  const isAncestor = (graph: PlanGraph) => graph.isAncestor(graph.nodeOf('other')!, graph.nodeOf('b')!);
  expect([isAncestor(new PlanGraph(steps)), isAncestor(new PlanGraph(steps, 'ancestors'))]).toEqual([false, true]);
});

test('a chain of 100,000 steps overflows nothing', () => {
  const steps = chain(100_000);
  const graph = new PlanGraph(steps);
  expect(graph.remaining(() => 1)[0]).toBe(100_000);
  expect(new DependencyGraph(steps).withAncestors(['s99999'])).toHaveLength(100_000);
  expect(graph.isAncestor(0, 99_999)).toBe(true);
  steps[0].dependsOn = ['s99999'];
  expect(new DependencyGraph(steps).cycles()[0]).toHaveLength(100_001);
});

test('ancestry agrees with a plain search', () => {
  fc.assert(
    fc.property(fc.array(fc.array(fc.nat(), { maxLength: 3 }), { maxLength: 80, size: 'max' }), (picks) => {
      const parents = picks.map((some, i) => (i === 0 ? [] : some.map((pick) => pick % i)));
      const graph = new PlanGraph(parents.map((list, i) => ({ name: `${i}`, dependsOn: list.map(String) })));
      expect(graph.steps).toEqual(new DependencyGraph(graph.steps.toSorted((a, b) => a.name - b.name)).phases().flat());
      const reached: Set<number>[] = [];
      for (const list of parents) reached.push(new Set(list.flatMap((parent) => [parent, ...reached[parent]])));
      const all = [...parents.keys()];
      const found = all.map((b) => all.filter((a) => graph.isAncestor(graph.nodeOf(`${a}`)!, graph.nodeOf(`${b}`)!)));
      expect(found).toEqual(reached.map((set) => [...set].sort((a, b) => a - b)));
    }),
  );
});

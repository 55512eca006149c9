// Questions about steps by name, for validating, choosing and showing them. A running plan has its PlanGraph instead,
// which takes a fraction of the time and memory.

import { DirectedGraph } from 'graphology';
import { forEachNodeInTopologicalOrder } from 'graphology-dag/topological-sort.js';
import { bfsFromNode } from 'graphology-traversal/bfs.js';
import type { GraphStep } from './plan-graph.js';

/** Nodes are positions, as graphology does not keep the order of names that are numbers. */
export class DependencyGraph<T extends GraphStep = GraphStep> {
  /** Each edge leads from a step to one that waits for it. */
  private readonly graph = new DirectedGraph();
  private readonly positions: Map<string, number>;
  private knownPhases: (number | undefined)[] | undefined;

  /** Names that no step has are left out. */
  constructor(private readonly steps: readonly T[]) {
    this.positions = new Map(steps.map((step, position) => [step.name, position]));
    for (const position of steps.keys()) this.graph.addNode(position);
    for (const [position, { dependsOn = [], links = [] }] of steps.entries()) {
      for (const from of this.positionsOf([...dependsOn, ...links])) this.graph.mergeDirectedEdge(from, position);
    }
  }

  step(name: string): T | undefined {
    return this.steps[this.positions.get(name) ?? -1];
  }

  /** A step's phase is one more than that of its deepest dependency. Steps on or behind a cycle are in none. */
  phases(): T[][] {
    const phases: T[][] = [];
    this.phaseByPosition().forEach((phase, position) => {
      if (phase === undefined) return;
      phases[phase] ??= [];
      phases[phase].push(this.steps[position]!);
    });
    return phases;
  }

  /** Cycles that share no step, each as a path of dependencies from its first step back to it. */
  cycles(): string[][] {
    const phases = this.phaseByPosition();
    const visited = new Set<number>();
    const cycles: string[][] = [];
    for (const start of this.steps.keys()) {
      const path: number[] = [];
      let at = start;
      while (phases[at] === undefined && !visited.has(at)) {
        visited.add(at);
        path.push(at);
        at = Number(this.graph.findInNeighbor(at, (dependency) => phases[Number(dependency)] === undefined));
      }
      if (!path.includes(at)) continue;
      const loop = path.slice(path.indexOf(at));
      const first = loop.indexOf(loop.reduce((a, b) => Math.min(a, b)));
      cycles.push([...loop.slice(first), ...loop.slice(0, first + 1)].map((position) => this.steps[position]!.name));
    }
    return cycles;
  }

  /** The named steps and all that they depend on, in plan order. */
  withAncestors(names: readonly string[]): T[] {
    return this.reach(names, 'inbound');
  }

  /** The named steps and all that depend on them, in plan order. */
  withDescendants(names: readonly string[]): T[] {
    return this.reach(names, 'outbound');
  }

  private reach(names: readonly string[], mode: 'inbound' | 'outbound'): T[] {
    const reached = new Set<number>();
    // True stops the search at a step that an earlier one has been through.
    const visit = (node: string): boolean => reached.size === reached.add(Number(node)).size;
    for (const start of this.positionsOf(names)) {
      if (!reached.has(start)) bfsFromNode(this.graph, start, visit, { mode });
    }
    const phases = this.phaseByPosition();
    return [...reached].sort((a, b) => phases[a]! - phases[b]! || a - b).map((position) => this.steps[position]!);
  }

  private positionsOf(names: readonly string[]): number[] {
    return names.flatMap((name) => this.positions.get(name) ?? []);
  }

  private phaseByPosition(): (number | undefined)[] {
    if (this.knownPhases) return this.knownPhases;
    const phases = new Array<number | undefined>(this.steps.length).fill(undefined);
    try {
      forEachNodeInTopologicalOrder(this.graph, (node, _, generation) => {
        phases[Number(node)] = generation;
      });
    } catch {
      // It has met a cycle, after visiting every step that none holds up.
    }
    this.knownPhases = phases;
    return phases;
  }
}

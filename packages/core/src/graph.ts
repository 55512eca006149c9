// The dependency graph of one plan: plan order, phases, cycles and the critical path. It holds no run state.

import { DirectedGraph } from 'graphology';
import { Ancestry } from './ancestry.js';

export interface GraphStep {
  readonly name: string;
  readonly dependsOn?: readonly string[];
}

const NONE: readonly number[] = [];

/** Links steps by their position. Names that no step has are left out. */
function link(steps: readonly GraphStep[]): DirectedGraph {
  const positions = new Map(steps.map((step, position) => [step.name, position]));
  const links = new DirectedGraph();
  for (let position = 0; position < steps.length; position++) links.addNode(position);
  steps.forEach((step, position) => {
    for (const name of step.dependsOn ?? []) {
      const from = positions.get(name);
      if (from !== undefined && !links.hasDirectedEdge(from, position)) links.addDirectedEdge(from, position);
    }
  });
  return links;
}

/** Peels the graph phase by phase. Steps on or behind a cycle are in none. */
function peel(links: DirectedGraph): number[][] {
  const waiting = Int32Array.from({ length: links.order }, (_, position) => links.inDegree(position));
  const phases: number[][] = [];
  let current = [...waiting.keys()].filter((position) => waiting[position] === 0);
  while (current.length > 0) {
    phases.push(current);
    const next: number[] = [];
    for (const position of current) {
      links.forEachOutNeighbor(position, (dependent) => {
        if (--waiting[Number(dependent)]! === 0) next.push(Number(dependent));
      });
    }
    current = next.sort((a, b) => a - b);
  }
  return phases;
}

/** Cycles that share no step, each as a path of dependencies from its first step back to it. */
export function findCycles(steps: readonly GraphStep[]): string[][] {
  const links = link(steps);
  const sound = new Set(peel(links).flat());
  const visited = new Set<number>();
  const cycles: string[][] = [];
  for (let start = 0; start < steps.length; start++) {
    const path: number[] = [];
    let at = start;
    while (!sound.has(at) && !visited.has(at)) {
      visited.add(at);
      path.push(at);
      at = Number(links.findInNeighbor(at, (dependency) => !sound.has(Number(dependency))));
    }
    if (!path.includes(at)) continue;
    const loop = path.slice(path.indexOf(at));
    const first = loop.indexOf(loop.reduce((a, b) => Math.min(a, b)));
    cycles.push([...loop.slice(first), ...loop.slice(0, first + 1)].map((position) => steps[position]!.name));
  }
  return cycles;
}

/** Nodes are numbered in plan order: by phase, then by position. So every dependency has a lower number. */
export class Graph<T extends GraphStep = GraphStep> {
  /** Undefined marks a barrier, which joins one phase to the next without an edge for every pair. */
  readonly steps: (T | undefined)[] = [];
  readonly phase: number[] = [];
  readonly dependencies: (readonly number[])[] = [];
  readonly dependents: (readonly number[])[] = [];
  /** The first node of each node's phase. Nothing from there on can be its ancestor. */
  readonly firstPeer: number[] = [];
  private readonly ancestry = new Ancestry(this.dependencies);
  private nodesByName: Map<string, number> | undefined;

  constructor(steps: readonly T[], phased = false) {
    // A fan-out has no edges, and may have a million steps.
    const links = steps.some((step) => step.dependsOn?.length) ? link(steps) : undefined;
    const phases = links ? peel(links) : [[...steps.keys()]];
    const nodeAt = new Int32Array(steps.length);
    let barrier: number[] | undefined;
    let placed = 0;
    phases.forEach((positions, phase) => {
      const first = this.size;
      for (const position of positions) {
        nodeAt[position] = this.size;
        const own = links?.mapInNeighbors(position, (dependency) => nodeAt[Number(dependency)]!) ?? NONE;
        this.add(steps[position], phase, first, barrier ? [...own, ...barrier] : own);
      }
      placed += positions.length;
      if (!phased || phase === phases.length - 1) return;
      barrier = [this.size];
      const members = positions.map((position) => nodeAt[position]!);
      this.add(undefined, phase, this.size, members);
    });
    if (placed < steps.length) throw new Error(`steps depend on each other: ${findCycles(steps)[0]?.join(' -> ')}`);
  }

  get size(): number {
    return this.steps.length;
  }

  nodeOf(name: string): number | undefined {
    if (!this.nodesByName) {
      this.nodesByName = new Map();
      for (const [node, step] of this.steps.entries()) if (step) this.nodesByName.set(step.name, node);
    }
    return this.nodesByName.get(name);
  }

  isAncestor(ancestor: number, node: number): boolean {
    return ancestor < this.firstPeer[node]! && this.ancestry.reaches(ancestor, node);
  }

  phases(): T[][] {
    const phases: T[][] = [];
    this.steps.forEach((step, node) => {
      if (phases.length === this.phase[node]) phases.push([]);
      if (step) phases.at(-1)?.push(step);
    });
    return phases;
  }

  /** The named steps and all that they depend on, in plan order. */
  withAncestors(names: readonly string[]): T[] {
    const wanted = new Set(names.map((name) => this.nodeOf(name)));
    for (let node = this.size - 1; node >= 0; node--) {
      if (wanted.has(node)) for (const dependency of this.dependencies[node]!) wanted.add(dependency);
    }
    return this.steps.filter((step, node): step is T => step !== undefined && wanted.has(node));
  }

  /** For each node, the weight of the longest path that starts with it. */
  remaining(weight: (node: number) => number): Float64Array {
    const remaining = new Float64Array(this.size);
    for (let node = this.size - 1; node >= 0; node--) {
      let longest = 0;
      for (const dependent of this.dependents[node]!) longest = Math.max(longest, remaining[dependent]!);
      remaining[node] = longest + (this.steps[node] ? weight(node) : 0);
    }
    return remaining;
  }

  criticalPath(weight: (step: T) => number): T[] {
    const remaining = this.remaining((node) => weight(this.steps[node]!));
    const path: T[] = [];
    let candidates: readonly number[] = [...this.steps.keys()];
    while (candidates.length > 0) {
      const node = candidates.reduce((best, other) => (remaining[other]! > remaining[best]! ? other : best));
      const step = this.steps[node];
      if (step) path.push(step);
      candidates = this.dependents[node]!;
    }
    return path;
  }

  private add(step: T | undefined, phase: number, firstPeer: number, dependencies: readonly number[]): void {
    for (const dependency of dependencies) {
      if (this.dependents[dependency] === NONE) this.dependents[dependency] = [];
      (this.dependents[dependency] as number[]).push(this.size);
    }
    this.steps.push(step);
    this.phase.push(phase);
    this.firstPeer.push(firstPeer);
    this.dependencies.push(dependencies);
    this.dependents.push(NONE);
  }
}

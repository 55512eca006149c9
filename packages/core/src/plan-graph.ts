// The graph of a running plan, as arrays of numbers: plan order, phases and ancestry. It holds no run state.

import { Ancestry } from './ancestry.js';

export interface GraphStep {
  readonly name: string;
  readonly dependsOn?: readonly string[];
  readonly implied?: readonly string[];
  readonly after?: readonly string[];
  readonly links?: readonly string[];
}

/** What merging the context needs to know. Nodes ascend in plan order, so an ancestor has a lower one. */
export interface Precedence {
  isAncestor(ancestor: number, node: number): boolean;
  /** A dependency through which the node has all its other ancestors, if that is easy to tell. */
  soleDependency(node: number): number | undefined;
  /** Every ancestor of the node that is below `limit` is also below this, which is no higher. */
  ancestorBound(node: number, limit: number): number;
}

/**
 * How a step stands to the phases before its own: it only waits for its dependencies, it has all those phases as its
 * ancestors, or it waits for them and keeps its own ancestors. A step with links or `after` never takes them as ancestors.
 */
export type Phasing = 'none' | 'ancestors' | 'order';

const NONE: readonly number[] = [];

/** Nodes are numbered in plan order: by phase, then by position. */
export class PlanGraph<T extends GraphStep = GraphStep> implements Precedence {
  /** Undefined marks a barrier, which joins one phase to the next without an edge for every pair. */
  readonly steps: (T | undefined)[] = [];
  readonly phase: number[] = [];
  readonly dependencies: (readonly number[])[] = [];
  /** By node, the fan-outs that it links to. */
  readonly links = new Map<number, readonly number[]>();
  /** By node, a barrier that it waits for without depending on it. */
  readonly barriers = new Map<number, number>();
  /** The node of the step at each position. */
  readonly nodeAt: Int32Array;
  /** The first node of each node's phase. Nothing from there on can be its ancestor. */
  private readonly firstPeer: number[] = [];
  /** Its dependencies, and those that it has through its links. */
  private readonly parents: (readonly number[])[] = [];
  private readonly ancestry = new Ancestry(this.parents);
  /** By name. Made on demand, as most fan-outs have no edges, and may have a million steps. */
  private positions: Map<string, number> | undefined;

  /** Names that no step has are left out. Throws if there is a cycle. */
  constructor(
    private readonly given: readonly T[],
    phasing: Phasing = 'none',
  ) {
    const hasEdges = given.some((step) => step.dependsOn?.length || step.links?.length);
    const find = (names: readonly string[] | undefined): readonly number[] =>
      names?.length ? this.positionsOf(names) : NONE;
    const dependsOn = given.map((step) =>
      find(step.implied ? [...(step.dependsOn ?? []), ...step.implied] : step.dependsOn),
    );
    const links = given.map((step) => find(step.links));
    const phases = hasEdges ? phasesOf(dependsOn, links) : [[...given.keys()]];
    this.nodeAt = new Int32Array(given.length);
    const nodesOf = (list: readonly number[]): readonly number[] =>
      list === NONE ? NONE : list.map((position) => this.nodeAt[position]!);
    let barrier: number | undefined;
    phases.forEach((members, phase) => {
      const first = this.size;
      for (const position of members) {
        const [node, own, linked] = [this.size, nodesOf(dependsOn[position]!), nodesOf(links[position]!)];
        const inherits =
          barrier !== undefined && phasing === 'ancestors' && linked.length === 0 && !given[position]!.after?.length;
        this.nodeAt[position] = node;
        if (linked.length > 0) this.links.set(node, linked);
        if (barrier !== undefined && !inherits) this.barriers.set(node, barrier);
        this.add(given[position], phase, first, inherits ? [...own, barrier!] : own);
      }
      if (phasing === 'none' || phase === phases.length - 1) return;
      const nodes = nodesOf(members);
      // Steps that only waited for the last barrier do not pass it on.
      const passed = nodes.some((node) => this.barriers.has(node)) ? [barrier!] : NONE;
      barrier = this.size;
      this.add(undefined, phase, this.size, [...nodes, ...passed]);
    });
  }

  get size(): number {
    return this.steps.length;
  }

  nodeOf(name: string): number | undefined {
    return this.nodeAt[this.positionOf(name) ?? -1];
  }

  isAncestor(ancestor: number, node: number): boolean {
    return ancestor < this.firstPeer[node]! && this.ancestry.reaches(ancestor, node);
  }

  soleDependency(node: number): number | undefined {
    return this.parents[node]!.length === 1 ? this.parents[node]![0] : undefined;
  }

  ancestorBound(node: number, limit: number): number {
    return Math.min(limit, this.firstPeer[node]!);
  }

  /** For each node, the weight of the longest path that starts with it. */
  remaining(weight: (node: number) => number): Float64Array {
    const remaining = new Float64Array(this.size);
    const raise = (earlier: number, to: number): void => {
      remaining[earlier] = Math.max(remaining[earlier]!, to);
    };
    for (let node = this.size - 1; node >= 0; node--) {
      const length = remaining[node]! + (this.steps[node] ? weight(node) : 0);
      remaining[node] = length;
      for (const dependency of this.dependencies[node]!) raise(dependency, length);
      for (const link of this.links.get(node) ?? NONE) raise(link, length);
    }
    return remaining;
  }

  private positionOf(name: string): number | undefined {
    if (!this.positions) {
      this.positions = new Map();
      for (let at = 0; at < this.given.length; at++) this.positions.set(this.given[at]!.name, at);
    }
    return this.positions.get(name);
  }

  private positionsOf(names: readonly string[]): number[] {
    const found = names.map((name) => this.positionOf(name)).filter((position) => position !== undefined);
    return found.length > 1 ? [...new Set(found)] : found;
  }

  private add(step: T | undefined, phase: number, firstPeer: number, dependencies: readonly number[]): void {
    const inherited = this.links.get(this.size)?.flatMap((link) => this.parents[link]!);
    this.steps.push(step);
    this.phase.push(phase);
    this.firstPeer.push(firstPeer);
    this.dependencies.push(dependencies);
    this.parents.push(inherited ? [...new Set([...dependencies, ...inherited])] : dependencies);
  }
}

/** The positions in each phase. Each argument has, for each position, some that must come before it. */
function phasesOf(...edges: (readonly (readonly number[])[])[]): number[][] {
  const count = edges[0]!.length;
  const waiting = new Int32Array(count);
  const followers = new Array<number[] | undefined>(count);
  for (const lists of edges) {
    lists.forEach((earlier, position) => {
      waiting[position]! += earlier.length;
      for (const from of earlier) {
        if (followers[from]) followers[from].push(position);
        else followers[from] = [position];
      }
    });
  }
  const phases: number[][] = [];
  for (let current = [...waiting.keys()].filter((position) => waiting[position] === 0); current.length > 0; ) {
    phases.push(current);
    const next: number[] = [];
    for (const position of current) {
      for (const follower of followers[position] ?? NONE) if (--waiting[follower]! === 0) next.push(follower);
    }
    current = next.sort((a, b) => a - b);
  }
  if (waiting.some(Boolean)) throw new Error('steps depend on each other in a cycle');
  return phases;
}

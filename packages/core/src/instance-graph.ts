// Grows a plan's graph by the instances of its fan-outs, so that a step or an instance can depend on single ones.
//
// The instances of node N get fractions between N - 1 and N. So plan order does not depend on when a fan-out was
// listed, and N itself comes after them and stands for all of them: joining two fan-outs takes one edge.

import type { PlanGraph, Precedence } from './plan-graph.js';

/** Room for a fan-out of the largest size, with barriers. Powers of two add up exactly. */
const SPACING = 2 ** -22;
const NONE: readonly number[] = [];

export function instanceNode(fanOut: number, index: number): number {
  return fanOut - 1 + (index + 1) * SPACING;
}

/** Not `Math.ceil`, which gives -0 for the instances of node 0. */
const stepOf = (node: number): number => (Number.isInteger(node) ? node : Math.floor(node) + 1);

export class InstanceGraph implements Precedence {
  /** By node, the instances that it depends on. */
  private readonly edges = new Map<number, readonly number[]>();
  /** By step, its own nodes that have edges. */
  private readonly sources = new Map<number, number[]>();
  /** By step, the instances that it has through its ancestors. Steps with the same linking ancestors share a list. */
  private readonly inheritedByStep = new Map<number, readonly number[]>();
  private readonly inheritedByLinking = new Map<string, readonly number[]>();
  private latest: { node: number; instances: readonly number[] } | undefined;

  constructor(private readonly steps: PlanGraph) {}

  /** Call before the node starts. The instances must be of its own step, or of one that its step links to. */
  link(node: number, instances: readonly number[]): void {
    if (instances.length === 0) return;
    const step = stepOf(node);
    this.edges.set(node, instances);
    if (this.sources.has(step)) this.sources.get(step)!.push(node);
    else this.sources.set(step, [node]);
    this.latest = undefined;
  }

  isAncestor(ancestor: number, node: number): boolean {
    if (ancestor >= node) return false;
    if (this.precedesWhole(stepOf(ancestor), node)) return true;
    if (Number.isInteger(ancestor)) return false;
    return this.singleAncestors(node).some((list) => list[countBelow(list, ancestor)] === ancestor);
  }

  soleDependency(node: number): number | undefined {
    const step = stepOf(node);
    if (node === step) return this.steps.links.has(step) ? undefined : this.steps.soleDependency(step);
    const [first, second] = this.edges.get(node) ?? NONE;
    const isSole = first !== undefined && second === undefined && stepOf(first) === step;
    return isSole && !this.edges.has(step) ? first : undefined;
  }

  /** Skips the instances of a fan-out that are not ancestors, which keeps a read from looking at each of them. */
  ancestorBound(node: number, limit: number): number {
    const step = stepOf(limit);
    if (this.precedesWhole(step, node)) return limit;
    const firstPeer = this.steps.ancestorBound(stepOf(node), step);
    if (firstPeer < step && step !== stepOf(node)) return firstPeer - 1 + SPACING / 2;
    const nearest = this.singleAncestors(node).map((list) => list[countBelow(list, limit) - 1] ?? -1);
    return Math.max(step - 1, ...nearest) + SPACING / 2;
  }

  /** Whether a step is an ancestor with all its instances, or is the node itself, which comes after them. */
  private precedesWhole(step: number, node: number): boolean {
    return step === node || this.steps.isAncestor(step, stepOf(node));
  }

  /** The instances that are ancestors through edges, in two ascending lists. */
  private singleAncestors(node: number): [readonly number[], readonly number[]] {
    const step = stepOf(node);
    if (this.latest?.node !== node) {
      this.latest = { node, instances: this.reachedFrom(node === step ? (this.sources.get(step) ?? NONE) : [node]) };
    }
    return [this.latest.instances, this.inherited(step)];
  }

  /** A step's ancestors have ended before it asks, so the answer never changes. */
  private inherited(step: number): readonly number[] {
    if (!this.inheritedByStep.has(step)) {
      const linking = [...this.sources.keys()].filter((other) => this.steps.isAncestor(other, step));
      const id = String(linking);
      if (!this.inheritedByLinking.has(id)) {
        this.inheritedByLinking.set(id, this.reachedFrom(linking.flatMap((other) => this.sources.get(other)!)));
      }
      this.inheritedByStep.set(step, this.inheritedByLinking.get(id)!);
    }
    return this.inheritedByStep.get(step)!;
  }

  /** An instance has the edges of its step too. */
  private reachedFrom(nodes: readonly number[]): number[] {
    const reached = new Set<number>();
    const follow = (node: number): void => {
      for (const instance of this.edges.get(node) ?? NONE) reached.add(instance);
      if (!Number.isInteger(node)) for (const instance of this.edges.get(stepOf(node)) ?? NONE) reached.add(instance);
    };
    for (const node of nodes) follow(node);
    for (const node of reached) follow(node);
    return [...reached].sort((a, b) => a - b);
  }
}

function countBelow(ascending: readonly number[], limit: number): number {
  let [low, high] = [0, ascending.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ascending[middle]! < limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

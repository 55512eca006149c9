// What waited for what, and the chain of steps that took longest.

import type { RunState, StepState } from '@orch/core';
import { timeOf, totalMs, workMs } from './step-time.js';

const NONE: readonly StepState[] = [];

export interface Path {
  /** In the order in which they ran. A flow is stood for by the path through it. */
  steps: StepState[];
  ms: number;
}

export interface Weights {
  /** A step's time. For a flow with steps inside, only what comes on top of theirs. */
  own(step: StepState): number;
  /** The least that such a flow takes, whatever is inside it. */
  least?(flow: StepState): number;
}

/**
 * For each of a flow's steps, or a run's, the siblings that it waited for. Besides dependencies, the first steps of a
 * later plan, such as `finally`, waited for the last ones of the plans before it. Those steps share one list.
 */
function predecessorsAmong(siblings: readonly StepState[], state: RunState, into: (readonly StepState[])[]): void {
  const last = new Set<StepState>();
  const hasLaterPlans = siblings.some((step) => step.startsPlan && step.planned.phase > siblings[0]!.planned.phase);
  let gate = { phase: siblings[0]?.planned.phase ?? 0, steps: NONE };
  for (const step of siblings) {
    const { id, dependsOn, phase } = step.planned;
    const dependencies = dependsOn?.map((other) => state.steps[other]!);
    if (step.startsPlan && phase > gate.phase) {
      gate = { phase, steps: [...last].filter((other) => endedBefore(other, step)) };
      for (const other of gate.steps) last.delete(other);
    }
    into[id] = dependencies ?? gate.steps;
    if (!hasLaterPlans) continue;
    for (const other of dependencies ?? NONE) last.delete(other);
    last.add(step);
  }
}

function endedBefore({ endedAt }: StepState, step: StepState): boolean {
  return endedAt !== undefined && endedAt <= (step.startedAt ?? step.endedAt ?? endedAt);
}

/** By id, the siblings that each step waited for. Its `linkedTo` are not among them. */
export function predecessors(state: RunState): (readonly StepState[])[] {
  const lists = state.steps.map(() => NONE);
  predecessorsAmong(state.top, state, lists);
  for (const { children } of state.steps) if (children) predecessorsAmong(children, state, lists);
  return lists;
}

const startOf = (id: number): number => 2 * id;
const endOf = (step: StepState): number => 2 * step.planned.id + 1;
const [UNSEEN, OPEN, DONE] = [0, 1, 2];

/**
 * The heaviest chain. Each step is two nodes, its start and its end, as an edge between instances leads into the
 * middle of a flow. They are numbers, and the walk has its own stack, for chains of 100,000 steps.
 */
export function longestChain(state: RunState, weights: Weights): Path {
  const { steps } = state;
  const waits = predecessors(state);
  const totals = new Float64Array(2 * steps.length);
  const previous = new Int32Array(2 * steps.length).fill(-1);
  const marks = new Uint8Array(2 * steps.length);
  /** Many steps may share one long list. */
  const heaviestIn = new Map<readonly StepState[], number>();
  const heavier = (best: number, node: number): number => (best < 0 || totals[node]! >= totals[best]! ? node : best);

  function sourcesOf(node: number): number[] {
    const { planned, parent, children } = steps[node >> 1]!;
    if (node & 1) return children?.length ? children.map(endOf) : [startOf(planned.id)];
    const list = waits[planned.id]!;
    const siblings = heaviestIn.has(list) ? [heaviestIn.get(list)!] : list.map(endOf);
    if (!parent && !planned.linkedTo) return siblings;
    const linked = planned.linkedTo?.map((id) => startOf(id) + 1) ?? [];
    return [...(parent ? [startOf(parent.planned.id)] : []), ...siblings, ...linked];
  }

  function settle(node: number, sources: readonly number[]): void {
    const step = steps[node >> 1]!;
    let best = -1;
    // One that is still open would close a circle, which only a damaged journal has.
    for (const source of sources) if (marks[source] === DONE) best = heavier(best, source);
    marks[node] = DONE;
    previous[node] = best;
    totals[node] = (best < 0 ? 0 : totals[best]!) + (node & 1 ? 0 : weights.own(step));
    const list = waits[step.planned.id]!;
    if (node & 1 && step.children?.length) {
      totals[node] = Math.max(totals[node]!, totals[node - 1]! + (weights.least?.(step) ?? 0));
    } else if (list.length > 1 && !step.planned.dependsOn && !heaviestIn.has(list)) {
      heaviestIn.set(list, list.map(endOf).reduce(heavier));
    }
  }

  const isUnseen = (node: number): boolean => marks[node] === UNSEEN;
  const pending = state.top.map(endOf).reverse();
  for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
    if (marks[node] === DONE) continue;
    const sources = sourcesOf(node);
    if (isUnseen(node) && sources.some(isUnseen)) {
      marks[node] = OPEN;
      pending.push(node);
      for (let at = sources.length - 1; at >= 0; at--) if (isUnseen(sources[at]!)) pending.push(sources[at]!);
    } else settle(node, sources);
  }

  const end = state.top.map(endOf).reduce(heavier, -1);
  const chain: StepState[] = [];
  for (let node = end; node >= 0; node = previous[node]!) if (!(node & 1)) chain.push(steps[node >> 1]!);
  return { steps: chain.reverse(), ms: totals[end] ?? 0 };
}

/** Of a flow with steps inside, its tests and its earlier attempts. */
export function ownMs(step: StepState, now: number): number {
  if (!step.children?.length) return workMs(step, now);
  return totalMs(timeOf(step, now).stretches) + (step.attempts.at(-1)?.startedAt ?? 0) - (step.startedAt ?? 0);
}

/** The chain of steps that took longest. No number of cores would make the run faster than it. */
export function criticalPath(state: RunState, now: number): Path {
  const path = longestChain(state, { own: (step) => ownMs(step, now) });
  const wasTested = ({ states }: StepState): boolean => states?.some(([name]) => name === 'testing') === true;
  const steps = path.steps.filter((step) => !step.children?.length || wasTested(step));
  // A step that took no time stays only as a link between two that did.
  const worked = (step: StepState): boolean => step.attempts.length > 0 || workMs(step, now) > 0;
  return { steps: steps.slice(steps.findIndex(worked), steps.findLastIndex(worked) + 1), ms: path.ms };
}

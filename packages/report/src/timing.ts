// Where a run's time went: what waited for what, the critical path, and how busy the cores were.

import type { RunState, StepState } from '@orch/core';

const NONE: readonly StepState[] = [];

export interface Path {
  /** In the order in which they ran. A flow is stood for by the path through it. */
  steps: StepState[];
  ms: number;
}

/** The last moment that is known of a run, which need not have ended. */
export function lastMoment(state: RunState): number {
  if (state.endedAt !== undefined) return state.endedAt;
  let last = state.start?.time ?? 0;
  for (const { endedAt, attempts } of state.steps) {
    const attempt = attempts.at(-1);
    last = Math.max(last, endedAt ?? attempt?.endedAt ?? attempt?.startedAt ?? 0);
  }
  return last;
}

/**
 * For each of a flow's steps, or a run's, the steps that it waited for. Besides dependencies, the first steps of a
 * later plan, such as `finally`, waited for the last ones of the plans before it. Those steps share one list.
 */
export function predecessors(siblings: readonly StepState[], state: RunState): (readonly StepState[])[] {
  const last = new Set<StepState>();
  const hasLaterPlans = siblings.some(
    ({ planned }) => !planned.dependsOn && planned.phase > siblings[0]!.planned.phase,
  );
  let gate = { phase: siblings[0]?.planned.phase ?? 0, steps: NONE };
  return siblings.map((step) => {
    const { dependsOn, phase } = step.planned;
    const dependencies = dependsOn?.map((id) => state.steps[id]!);
    if (!hasLaterPlans) return dependencies ?? NONE;
    if (!dependencies && phase > gate.phase) {
      gate = { phase, steps: [...last].filter((other) => endedBefore(other, step)) };
      for (const other of gate.steps) last.delete(other);
    }
    for (const other of dependencies ?? NONE) last.delete(other);
    last.add(step);
    return dependencies ?? gate.steps;
  });
}

function endedBefore({ endedAt }: StepState, step: StepState): boolean {
  return endedAt !== undefined && endedAt <= (step.startedAt ?? step.endedAt ?? endedAt);
}

/** The heaviest chain among steps of one flow. */
export function longestChain(
  siblings: readonly StepState[],
  state: RunState,
  weigh: (step: StepState) => number,
): Path {
  // The siblings' ids ascend, so places in arrays can stand in for a map, which is slow at 100,000 steps.
  const totals: number[] = [];
  const previous: (StepState | undefined)[] = [];
  const firstId = siblings[0]?.planned.id ?? 0;
  const placeOf = (step: StepState): number => step.planned.id - firstId;
  const totalOf = (step: StepState | undefined): number => (step ? (totals[placeOf(step)] ?? 0) : 0);
  const heaviest = (steps: readonly StepState[]): StepState | undefined =>
    steps.reduce<StepState | undefined>((best, step) => (totalOf(step) >= totalOf(best) ? step : best), undefined);

  const lists = predecessors(siblings, state);
  let best: StepState | undefined;
  siblings.forEach((step, at) => {
    if (lists[at] !== lists[at - 1]) best = heaviest(lists[at]!);
    previous[placeOf(step)] = best;
    totals[placeOf(step)] = totalOf(best) + weigh(step);
  });

  const end = heaviest(siblings);
  const steps: StepState[] = [];
  for (let step = end; step; step = previous[placeOf(step)]) steps.push(step);
  return { steps: steps.reverse(), ms: totalOf(end) };
}

/** The chain of steps that took longest. No number of cores would make the run faster than it. */
export function criticalPath(state: RunState, now: number): Path {
  const inner = new Map<StepState, Path>();
  const weigh = (step: StepState): number => {
    if (!step.children?.length) return spentMs(step, now);
    inner.set(step, longestChain(step.children, state, weigh));
    // The flow's earlier attempts count too.
    return inner.get(step)!.ms + (step.attempts.at(-1)?.startedAt ?? 0) - (step.startedAt ?? 0);
  };
  const unfold = (path: Path): StepState[] =>
    path.steps.flatMap((step) => (inner.has(step) ? unfold(inner.get(step)!) : step));
  const path = longestChain(state.top, state, weigh);
  // A step that did not run stays only as a link between two that did.
  const steps = unfold(path);
  const ran = (step: StepState): boolean => step.attempts.length > 0;
  return { steps: steps.slice(steps.findIndex(ran), steps.findLastIndex(ran) + 1), ms: path.ms };
}

export function wallMs({ start }: RunState, now: number): number {
  return now - (start?.time ?? now);
}

export function spentMs({ startedAt, endedAt }: StepState, now: number): number {
  return startedAt === undefined ? 0 : (endedAt ?? now) - startedAt;
}

/** How many cores the steps held on average, and how many they could have held, if the job limit says so. */
export function coresInUse(state: RunState, now: number): { busy: number; of?: number } {
  const slots = new Map<string | undefined, number>();
  let heldMs = 0;
  for (const step of state.steps) {
    for (const { lane, cpu, worker, startedAt, endedAt = now } of step.attempts) {
      if (lane === undefined) continue;
      heldMs += cpu * (endedAt - startedAt);
      slots.set(worker, Math.max(slots.get(worker) ?? 0, lane + 1));
    }
  }
  const elapsedMs = wallMs(state, now);
  const busy = elapsedMs > 0 ? heldMs / elapsedMs : 0;
  if (state.start?.looseLimit) return { busy };
  // The job limit says nothing about other machines. Of those, the slots that were used are all that is known.
  const isSpread = [...slots.keys()].some((worker) => worker !== undefined);
  const of = isSpread ? [...slots.values()].reduce((sum, count) => sum + count) : (state.start?.jobs ?? 1);
  return { busy, of: Math.max(of, Math.round(busy)) };
}

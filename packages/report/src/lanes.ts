// Attempts arranged in lanes, one for each slot of each machine, as the timeline and the trace show them.

import { type AttemptState, LOCAL, type RunState, type StepState } from '@orch/core';

export interface Span {
  step: StepState;
  attempt: AttemptState;
  /** Counts from 1. */
  number: number;
  /** The end of the attempt, or of what is known about it. */
  end: number;
}

export interface Machine {
  name: string;
  /** No two spans of a lane overlap. */
  lanes: Span[][];
}

/** Flows that run no steps work on the coordinator, and hold no slot. */
const COORDINATOR = 'coordinator';

/** Every attempt, in order of its start. That includes the steps inside a flow's earlier attempts. */
export function spansOf(state: RunState, now: number): Span[] {
  const spans = state.steps.flatMap((step) =>
    step.attempts.map((attempt, index) => ({ step, attempt, number: index + 1, end: attempt.endedAt ?? now })),
  );
  return spans.sort((a, b) => a.attempt.startedAt - b.attempt.startedAt);
}

/** Leaves out the flows that ran other steps, whose time is that of those steps. */
export function machinesOf(state: RunState, now: number): Machine[] {
  const parents = new Set(state.steps.map((step) => step.parent));
  const machines = new Map<string, Span[][]>();
  for (const span of spansOf(state, now)) {
    if (parents.has(span.step)) continue;
    const { worker, lane, startedAt } = span.attempt;
    const name = worker ?? (lane === undefined ? COORDINATOR : LOCAL);
    const lanes = machines.get(name) ?? [];
    const free = lanes.find((spans) => spans.at(-1)!.end <= startedAt);
    if (free) free.push(span);
    else lanes.push([span]);
    machines.set(name, lanes);
  }
  const rank = (name: string): number => (name === LOCAL ? 0 : name === COORDINATOR ? 2 : 1);
  return [...machines]
    .map(([name, lanes]) => ({ name, lanes }))
    .sort((a, b) => rank(a.name) - rank(b.name) || a.name.localeCompare(b.name, 'en', { numeric: true }));
}

export function statusOf({ step, number }: Pick<Span, 'step' | 'number'>): StepState['status'] {
  return number < step.attempts.length ? 'failed' : step.status;
}

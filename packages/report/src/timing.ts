// How long a run took, and how busy its cores were.

import type { RunState, StepState } from '@orch/core';
import { COORDINATOR, isReserved, isSpread, spansOfStep } from './lanes.js';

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
  let reservedMs = 0;
  const spread = isSpread(state);
  for (const step of state.steps) {
    for (const span of spansOfStep(step, now, spread)) {
      if (span.machine === COORDINATOR) continue;
      if (isReserved(span)) reservedMs += span.end - span.start;
      else heldMs += span.cpu * (span.end - span.start);
      const { worker, lane } = span.attempt ?? {};
      if (lane !== undefined) slots.set(worker, Math.max(slots.get(worker) ?? 0, lane + 1));
    }
  }
  const elapsedMs = wallMs(state, now);
  // Steps are also checked ahead of their turn, while every core is taken.
  const idleMs = Math.max(0, (state.start?.jobs ?? 1) * elapsedMs - heldMs);
  const busy = elapsedMs > 0 ? (heldMs + Math.min(reservedMs, idleMs)) / elapsedMs : 0;
  if (state.start?.looseLimit) return { busy };
  // The job limit says nothing about other machines. Of those, the slots that were used are all that is known.
  const of = spread ? [...slots.values()].reduce((sum, count) => sum + count, 0) : (state.start?.jobs ?? 1);
  return { busy, of: Math.max(of, Math.round(busy)) };
}

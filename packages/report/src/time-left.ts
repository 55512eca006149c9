// How long a run still needs, going by its steps' times in earlier runs.

import type { RunState, StepState } from '@orch/core';
import { longestChain } from './critical-path.js';
import { spentMs } from './timing.js';

/** Undefined unless at least half of the steps that are left have been timed before. */
export function timeLeftMs(state: RunState, now: number): number | undefined {
  const isLeft = (step: StepState): boolean =>
    (step.servingSince ?? step.endedAt) === undefined && !step.children?.length;
  const left = state.steps.filter(isLeft);
  const known = left.flatMap((step) => step.planned.estimateMs ?? []);
  if (known.length === 0 || known.length * 2 < left.length) return undefined;
  const usualMs = known.reduce((sum, ms) => sum + ms) / known.length;

  const ownMs = (step: StepState): number => Math.max(0, (step.planned.estimateMs ?? usualMs) - spentMs(step, now));
  const chain = longestChain(state, {
    own: (step) => (isLeft(step) ? ownMs(step) : 0),
    // A flow may run more steps than it has made known so far.
    least: (flow) => (flow.endedAt === undefined && flow.planned.estimateMs ? ownMs(flow) : 0),
  });

  const running = left.filter((step) => step.status === 'running').length;
  const workMs = left.reduce((sum, step) => sum + ownMs(step), 0);
  return Math.max(chain.ms, workMs / Math.max(running, state.start?.jobs ?? 1));
}

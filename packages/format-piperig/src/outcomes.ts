// How the failure of a job reaches the hooks of the pipes around it.

import { type PlanOutcome, StepFailure, type StepOutcome } from '@orch/core';

/** The exit code that piperig reports for a job that it has ended. */
export const TIMED_OUT = -1;

export function exitCodeOf({ status, timedOut, exitCode }: StepOutcome): number {
  if (status === 'succeeded') return 0;
  return timedOut ? TIMED_OUT : exitCode || 1;
}

/** Fails a flow if its plan failed, with the exit code of the step that stopped it. */
export function passOnFailure({ outcomes, error }: PlanOutcome): void {
  if (!error) return;
  const failed = outcomes.findLast(({ status }) => status === 'failed');
  throw new StepFailure(error.message, { exitCode: failed && exitCodeOf(failed) });
}

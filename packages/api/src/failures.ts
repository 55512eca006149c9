// Says what has failed in a run, for its handlers and for a schedule's alerts.

import type { Failure, Listener, RunEvent, RunState, StepState } from '@orch/core';
import { failuresAmong, lastLines, Tails } from '@orch/report';

const TAIL_BYTES = 4096;

/** It goes by the run's events, so secrets are masked in all that it gives. */
export class Failures implements Listener {
  private readonly tails = new Tails(TAIL_BYTES, 'failed');

  handle(event: RunEvent, state: RunState): void {
    this.tails.handle(event, state);
  }

  /** Of these steps, and of those inside them. */
  among(steps: readonly StepState[]): Failure[] {
    return failuresAmong(steps).map((step) => ({
      step: step.name,
      error: { message: step.error?.message ?? 'failed' },
      output: lastLines(this.tails.of(step)).join('\n'),
    }));
  }
}

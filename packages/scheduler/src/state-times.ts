// How long a step has spent in each of its states.

import type { StateSpan } from '@orch/core';
import type { Owned, StepRunState } from './step-state.js';

export class StateTimes {
  private spans: StateSpan[] | undefined;

  constructor(private since: number) {}

  /** The step has been in `state` since the last call. Less than a millisecond is left out. */
  note(state: StepRunState, time: number): void {
    const ms = Math.round(time - this.since);
    this.since = time;
    if (ms === 0 || state.name === 'ended') return;
    const waitedFor = (state as Owned).request?.waitedFor ?? (state.name === 'queued' ? state.waitsFor : undefined);
    this.spans ??= [];
    this.spans.push(waitedFor === undefined ? [state.name, ms] : [state.name, ms, waitedFor]);
  }

  /** Hands the spans over. They are copied, as a pushed list has room for many more. */
  take(): StateSpan[] | undefined {
    const spans = this.spans?.slice();
    this.spans = undefined;
    return spans;
  }
}

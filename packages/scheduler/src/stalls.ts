// Says once why a run seems stuck: a step that may never end holds the last job, and others are waiting for it.

import type { RunScope } from './run-scope.js';
import type { StepRun } from './step-run.js';

const STALLED_AFTER_MS = 10_000;

export class Stalls {
  private told = false;
  private latest: StepRun | undefined;

  constructor(private readonly run: RunScope) {}

  /** For the length of an attempt. A step that has succeeded in an earlier run is known to end. */
  watch(step: StepRun, hint: string | undefined): (() => void) | undefined {
    this.latest = step;
    if (this.told || hint === undefined || step.estimateMs !== undefined) return undefined;
    return this.run.settings.clock.after(STALLED_AFTER_MS, () => {
      if (this.told || this.latest !== step || !this.run.dispatcher.isShortOfCpu) return;
      this.told = true;
      const message = `hint: ${step.name} holds the last job, and other steps are waiting. ${hint}`;
      this.run.emit({ type: 'notice', level: 'info', message });
    });
  }
}

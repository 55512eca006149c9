// Says once why a run seems stuck: a step that may never end holds the last job, and others are waiting for it.

import type { Attempt } from './executor.js';
import type { RunScope } from './run-scope.js';
import type { StepRun } from './step-run.js';

const STALLED_AFTER_MS = 10_000;

export class Stalls {
  private told = false;
  private latest: StepRun | undefined;

  constructor(private readonly run: RunScope) {}

  /**
   * For the length of an attempt that is about to start. A step that has succeeded in an earlier run is known to end,
   * and one whose processes are busy is taken to be on its way there.
   */
  watch(step: StepRun, attempt: Attempt, hint: string | undefined): (() => void) | undefined {
    this.latest = step;
    if (this.told || hint === undefined || step.estimateMs !== undefined) return undefined;
    let isOver = false;
    let cancel: (() => void) | undefined;
    const holdsUp = (): boolean => !isOver && !this.told && this.latest === step && this.run.dispatcher.isShortOfCpu;
    attempt.started = (process) => {
      const look = async (): Promise<void> => {
        if (holdsUp() && (await process.isIdle()) && holdsUp()) {
          this.told = true;
          const message = `hint: ${step.name} is idle but holds the last job, and other steps are waiting. ${hint}`;
          this.run.emit({ type: 'notice', level: 'info', message });
        } else if (!isOver && this.latest === step) lookLater();
      };
      const lookLater = (): void => {
        cancel = this.run.settings.clock.after(STALLED_AFTER_MS, () => void look());
      };
      lookLater();
    };
    return () => {
      isOver = true;
      cancel?.();
    };
  }
}

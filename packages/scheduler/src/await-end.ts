// A step that waits for another to end, though it does not depend on it. It holds nothing meanwhile, as the other may
// need just that.

import { enter } from './attempt.js';
import type { StepRun } from './step-run.js';

const waiters = new WeakMap<StepRun, () => void>();

/** Also resolves if `step` is cancelled. `other` has been checked, and nobody else waits for it. */
export function awaitEnd(step: StepRun, other: StepRun): Promise<void> | undefined {
  if (other.outcome || step.cancelledBy) return undefined;
  return new Promise((resolve) => {
    const stop = (): void => {
      waiters.delete(other);
      enter(step, 'checking');
      resolve();
    };
    waiters.set(other, stop);
    step.transition({ name: 'queued', stop });
  });
}

export function announceEnd(step: StepRun): void {
  waiters.get(step)?.();
}

// A step that waits for the remote cache holds nothing meanwhile, not even its turn for a core.

import type { StepRun } from './step-run.js';

/** Call while it is `checking` or `restoring`. It comes back to that state with a new reservation. */
export async function awaitNetwork<T>(step: StepRun, transfer: Promise<T>, stop: () => void): Promise<T> {
  const { dispatcher } = step.run;
  const name = step.state.name === 'restoring' ? 'restoring' : 'checking';
  step.transition({ name: 'fetching', hold: dispatcher.countFetching(), stop });
  if (step.cancelledBy) stop();
  try {
    return await transfer;
  } finally {
    step.transition({ name, hold: dispatcher.reserve(step) });
  }
}

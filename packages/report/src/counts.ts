// How many steps ended in each way. Every view counts with this, so that they agree.

import type { RunState, StepState, StepStatus } from '@orch/core';
import { isExcused } from './failures.js';

const COUNTED: readonly StepStatus[] = ['succeeded', 'failed', 'skipped', 'blocked', 'cancelled', 'running', 'pending'];

/** A fan-out or a nested pipeline is not counted again for what its steps did. */
export function isCounted({ status, children }: StepState): boolean {
  return !children?.some((child) => child.status === status);
}

export function countsOf(state: RunState): string {
  const steps = state.ordered().filter(isCounted);
  const note = (count: number, word: string): string => (count > 0 ? ` (${count} ${word})` : '');
  const parts = COUNTED.flatMap((status) => {
    const some = steps.filter((step) => step.status === status);
    const reused = some.filter((step) => step.reused).length;
    const allowed = status === 'failed' ? some.filter(isExcused).length : 0;
    return some.length > 0 ? `${some.length} ${status}${note(reused, 'reused')}${note(allowed, 'allowed')}` : [];
  });
  return parts.join(', ') || 'no steps';
}

/** A flow counts as reused if some of its steps were, and none had to run. */
export function reuseOf({ status, reused, children }: StepState): StepState['reused'] {
  if (reused || status !== 'succeeded' || !children) return reused;
  const sources = children.filter((child) => child.status !== 'skipped' && child.reason !== 'gathered').map(reuseOf);
  return sources.every(Boolean) ? sources[0] : undefined;
}

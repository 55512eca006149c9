// The states of a step, each with what it owns. StepRun.transition releases whatever the next one does not take over.
//
//   waiting → ready → checking → restoring → recording → ended
//                      ↑   ↓ ↘                  ↑
//                     queued   testing ⇄ running
//                        ↑                  ↓
//                        └───── backoff ────┘
//
// A step that is checking or restoring is `fetching` for as long as it waits for the remote cache.

import type { CancelReason, StepOutcome } from '@orch/core';
import type { Hold, Request } from './admission.js';
import type { Activity, TimeLimit } from './time-limit.js';

export interface Cancel {
  reason: CancelReason;
  /** It ends the steps that survive a cancel too. */
  force: boolean;
}

export type Stop = (cancel: Cancel) => void;

export type StepRunState =
  /** For its dependencies. */
  | { name: 'waiting' }
  /** For its turn to begin. `request` is for a slot under its plan's `maxParallel`. */
  | { name: 'ready'; request?: Request }
  /** Reuse is at work, and cannot be stopped. Until the step has been admitted, `hold` is a reservation. */
  | { name: 'checking' | 'restoring' | 'recording'; hold: Hold }
  /** For the remote cache. `hold` only counts it. */
  | { name: 'fetching'; hold: Hold; stop: Stop }
  /** For resources, or with those in `hold`, for a worker. */
  | { name: 'queued'; request?: Request; hold?: Hold; stop: Stop }
  /** A flow holds nothing, but for a reservation while it plans in a run with one job. */
  | { name: 'testing' | 'running'; hold: Hold | undefined; stop: Stop; limit: TimeLimit | undefined; isFlow?: boolean }
  /** Between two attempts. */
  | { name: 'backoff'; stop: Stop; isFlow: boolean }
  | { name: 'ended'; outcome: StepOutcome };

export const WAITING: StepRunState = { name: 'waiting' };
export const READY: StepRunState = { name: 'ready' };

/** Any state, as far as releasing goes. */
export interface Owned {
  name: string;
  request?: Request;
  hold?: Hold;
  limit?: TimeLimit;
}

export function activityOf(state: StepRunState): Activity {
  switch (state.name) {
    case 'ready':
    case 'checking':
    case 'fetching':
    case 'restoring':
    case 'queued':
      return 'queued';
    case 'testing':
    case 'running':
    case 'backoff':
      return state.isFlow ? 'neither' : 'running';
    case 'waiting':
    case 'recording':
    case 'ended':
      return 'neither';
  }
}

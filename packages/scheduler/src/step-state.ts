// The states of a step, each with what it owns. StepRun.transition releases whatever the next one does not take over.
//
//   waiting → ready → checking → restoring → recording → ended
//                      ↑   ↓ ↘                  ↑
//                     queued   testing ⇄ running
//                        ↑                  ↓
//                        └───── backoff ────┘
//
// A step that is checking or restoring is `fetching` for as long as it waits for the remote cache.
// A service is `idle` between checking and its first need, and goes from running to `serving`.

import type { CancelReason } from '@orch/core';
import type { Hold, Request } from './admission.js';
import type { Activity, TimeLimit } from './time-limit.js';

export interface Cancel {
  reason: CancelReason;
  /** It ends the steps that survive a cancel too. */
  force: boolean;
  /** Makes the step fail with this, or if it has not started, be blocked. */
  failure?: string;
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
  /** For the resources of `request`, or else for a worker, a service or a lock. */
  | { name: 'queued'; request?: Request; waitsFor?: string; hold?: Hold; stop: Stop }
  /** A flow holds nothing, but for a reservation while it plans in a run with one job. */
  | {
      name: 'testing' | 'running';
      hold: Hold | undefined;
      stop: Stop;
      /** Takes its work back from the executor. False if any may have begun. */
      withdraw(): boolean;
      limit: TimeLimit | undefined;
      isFlow?: boolean;
    }
  /** A service that no dependent has needed yet. */
  | { name: 'idle'; stop(): void }
  /** A service that is ready, or a fan-out of services. */
  | { name: 'serving'; hold?: Hold; stop: Stop }
  /** Between two attempts. */
  | { name: 'backoff'; stop: Stop; isFlow: boolean }
  | { name: 'ended' };

export const WAITING: StepRunState = { name: 'waiting' };
export const ENDED: StepRunState = { name: 'ended' };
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
    case 'idle':
    case 'serving':
    case 'ended':
      return 'neither';
  }
}

// One attempt that is out with the workers. BullMQ may deliver its order more than once. Only the latest delivery
// is listened to, and only one outcome is taken, so a step's changes count exactly once.

import type { Outcome, RemoteAttempt } from '@orch/scheduler';
import type { Order, Remark, Route } from '../protocol.js';

export function passOn(attempt: RemoteAttempt, remark: Remark): void {
  if (remark.type === 'output') attempt.output(remark.stream, remark.data);
  else if (remark.type === 'log') attempt.log(remark.level, remark.message, remark.fields);
  else if (remark.type === 'progress') attempt.progress(remark.fraction, remark.text);
  else attempt.warn(remark.message);
}

export class Errand {
  readonly outcome: Promise<Outcome>;
  resolve!: (outcome: Outcome) => void;
  /** Changes each time that it is sent afresh. */
  id = 0;
  order: Omit<Order, 'id'> | undefined;
  fingerprint: string[] = [];
  delivery = 0;
  /** Where it is running. */
  place: { worker: string; lane: number } | undefined;
  cancelled = false;

  constructor(
    readonly attempt: RemoteAttempt,
    public route: Route,
  ) {
    this.outcome = new Promise((resolve) => {
      this.resolve = resolve;
    });
  }
}

export function routeOf(label: string | undefined): Route {
  return label === undefined ? 'any' : `label ${label}`;
}

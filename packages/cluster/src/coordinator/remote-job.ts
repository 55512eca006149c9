// One attempt that is out with the workers. It may be sent more than once, each time as a new order. Only its latest
// order is listened to, and only one outcome is taken, so a step's changes count exactly once.

import type { Outcome, RemoteAttempt } from '@orch/scheduler';
import type { Order, Route, StepMessage } from '../protocol.js';

export function passOn(attempt: RemoteAttempt, message: StepMessage): void {
  if (message.type === 'output') attempt.output(message.stream, message.data);
  else if (message.type === 'log') attempt.log(message.level, message.message, message.fields);
  else if (message.type === 'progress') attempt.progress(message.fraction, message.text);
  else attempt.warn(message.message);
}

export class RemoteJob {
  readonly outcome: Promise<Outcome>;
  resolve!: (outcome: Outcome) => void;
  /** Of its latest order. */
  id = 0;
  order: Omit<Order, 'id'> | undefined;
  fingerprint: string[] = [];
  /** Its large arguments, by digest. */
  readonly attachments = new Map<string, unknown>();
  /** The ids of the orders that it was queued with, its own among them. */
  batch: number[] | undefined;
  /** A worker has given it back, so it may not be brief. */
  returned = false;
  /** How many workers were lost while they had it. */
  losses = 0;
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

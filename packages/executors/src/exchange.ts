// Hands calls to the place that runs them: alone, or as a batch of brief ones that it runs in turn.

import type { PipePair } from '@orch/process';
import type { Attempt } from '@orch/scheduler';
import type { Cancellation } from './cancellation.js';
import type { Call, Reply } from './protocol.js';

export const NOT_RUN: Reply = { stale: true };
/** A batch that takes this long holds a call that is not brief after all. */
export const RECALL_AFTER_MS = 20;

/** The coordinator's side of one call. */
export class Exchange {
  /** Whether the reply has come. What the call left running may still speak. */
  ended = false;
  children: { pid: number; detached: boolean }[] | undefined;
  pipes: PipePair | undefined;
  /** Set by a thread that replied and then ended itself. */
  lastReply: Reply | undefined;
  /** Set once it has been cancelled. Resolves when its processes are gone. */
  stopping: Promise<void> | undefined;

  constructor(
    readonly call: Call,
    readonly attempt: Attempt,
    readonly cancellation: Cancellation,
    readonly resolve: (reply: Reply | Promise<Reply>) => void,
  ) {}
}

/** The threads, or the processes. */
interface Place {
  /** Resolves each exchange. Those that it has not begun when one fails or turns out slow get NOT_RUN. */
  send(exchanges: Exchange[]): unknown;
}

export class Batches {
  private readonly known = new WeakMap<object, { place: Place | undefined; exchanges: Exchange[] }>();

  /** A batch has one lane, so a call that comes late or belongs in another place is handed back. */
  add(place: Place, exchange: Exchange): void {
    const batch = exchange.attempt.queued?.batch;
    const known = batch && this.known.get(batch);
    if (!batch) place.send([exchange]);
    else if (!known) this.sendWhenWhole(batch, place, [exchange]);
    else if (known.place === place) known.exchanges.push(exchange);
    else exchange.resolve(NOT_RUN);
  }

  private sendWhenWhole(batch: object, place: Place, exchanges: Exchange[]): void {
    this.known.set(batch, { place, exchanges });
    void Promise.resolve().then(() => {
      this.known.set(batch, { place: undefined, exchanges });
      place.send(exchanges);
    });
  }
}

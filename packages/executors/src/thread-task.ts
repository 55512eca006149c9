// What goes to a thread as one piscina task: one call, or a batch of brief ones that it runs in turn.

import type { PipePair } from '@orch/process';
import type { Attempt } from '@orch/scheduler';
import type { Cancellation } from './cancellation.js';
import { type Call, type Calls, RECALLED, type Reply } from './protocol.js';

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
    readonly resolve: (reply: Reply) => void,
  ) {}
}

export class ThreadTask {
  readonly exchanges: Exchange[] = [];
  /** How many calls the thread has begun. Both sides change it atomically, so no call is both run and recalled. */
  private begun: Int32Array | undefined;

  /** The call that the thread is on. */
  get current(): Exchange | undefined {
    return this.exchanges.find((exchange) => !exchange.ended);
  }

  pack(): Calls {
    if (this.exchanges.length > 1) this.begun = new Int32Array(new SharedArrayBuffer(4)).fill(1);
    return { calls: this.exchanges.map((exchange) => exchange.call), begun: this.begun };
  }

  /** Takes back the calls that the thread has not begun. The first is always the thread's. */
  recall(): Exchange[] {
    const begun = this.begun ? Atomics.exchange(this.begun, 0, RECALLED) : RECALLED;
    return begun === RECALLED ? [] : this.exchanges.splice(begun);
  }
}

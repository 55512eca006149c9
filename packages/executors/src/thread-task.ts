// What goes to a thread as one piscina task: one call, or a batch of brief ones that it runs in turn.

import type { Exchange } from './exchange.js';
import { type Calls, RECALLED } from './protocol.js';

export class ThreadTask {
  /** How many calls the thread has begun. Both sides change it atomically, so no call is both run and recalled. */
  private begun: Int32Array | undefined;

  constructor(readonly exchanges: Exchange[]) {}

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

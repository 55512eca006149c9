import { setImmediate as endOfTurn } from 'node:timers/promises';

/** How long a brief call that is cancelled has in which to reply. */
const LAST_REPLY_MS = 100;

/** A lighter AbortSignal: there is one for every attempt, and it has one listener at a time. */
export class Cancellation {
  cancelled = false;
  /** The call has not begun, and must not be sent. */
  withdrawn = false;
  /** The call is with a thread or a process, or has run there. */
  isSent = false;
  private listener: (() => void) | undefined;

  cancel(): void {
    if (this.cancelled) return;
    this.cancelled = true;
    this.listener?.();
  }

  /** True if the call will not run. The listener hands it back, if it is still waiting in its batch. */
  withdraw(): boolean {
    this.listener?.();
    this.withdrawn ||= !this.isSent;
    return this.withdrawn;
  }

  /** For a brief call, which has probably finished: stopping it would only make a resumed run repeat it. */
  async cancelUnlessDone(done: Promise<unknown>): Promise<void> {
    this.withdraw();
    // Cancelling the other steps may take longer than the wait.
    await endOfTurn();
    const timer = setTimeout(() => this.cancel(), LAST_REPLY_MS);
    await done;
    clearTimeout(timer);
  }

  /** The listener hears of a withdrawal too. It is called at once if it is too late to wait. */
  onCancel(listener: (() => void) | undefined): void {
    this.listener = listener;
    if (this.cancelled) listener?.();
  }
}

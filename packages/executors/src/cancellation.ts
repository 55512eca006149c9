/** A lighter AbortSignal: there is one for every attempt, and it has one listener at a time. */
export class Cancellation {
  cancelled = false;
  private listener: (() => void) | undefined;

  cancel(): void {
    if (this.cancelled) return;
    this.cancelled = true;
    this.listener?.();
  }

  /** Calls the listener at once if it is too late to wait. */
  onCancel(listener: (() => void) | undefined): void {
    this.listener = listener;
    if (this.cancelled) listener?.();
  }
}

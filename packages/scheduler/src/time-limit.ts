// The time limit of one attempt. A flow's clock stands still while its steps do nothing but wait for resources, so
// that whether it times out does not depend on the number of jobs.

import type { Clock } from './clock.js';

/** What a step is doing, as far as the flows around it are concerned. */
export type Activity = 'queued' | 'running' | 'neither';

export class TimeLimit {
  expired = false;
  private readonly steps: Record<Activity, number> = { queued: 0, running: 0, neither: 0 };
  private ticking: { since: number; cancel(): void } | undefined;
  private over = false;

  constructor(
    private readonly clock: Clock,
    private leftMs: number,
    private readonly expire: () => void,
  ) {
    this.resume();
  }

  /** Counts a change in one step inside the flow. */
  note(from: Activity, to: Activity): void {
    this.steps[from]--;
    this.steps[to]++;
    if (this.steps.queued > 0 && this.steps.running === 0) this.pause();
    else this.resume();
  }

  cancel(): void {
    this.pause();
    this.over = true;
  }

  private pause(): void {
    if (!this.ticking) return;
    this.ticking.cancel();
    this.leftMs -= this.clock.now() - this.ticking.since;
    this.ticking = undefined;
  }

  private resume(): void {
    if (this.ticking || this.over) return;
    const cancel = this.clock.after(this.leftMs, () => {
      this.over = this.expired = true;
      this.expire();
    });
    this.ticking = { since: this.clock.now(), cancel };
  }
}

// Lets brief jobs share one hold and run in turn, because handing each over alone costs more than running it.
// The executor hands back those that it has not begun when one fails or turns out slow.

import type { Hold } from './admission.js';

const MAX_JOBS = 32;

/** One job's share of a batch's hold. */
export class BatchShare implements Hold {
  readonly lane: number | undefined;
  readonly cpu: number | undefined;
  released = false;
  onTurn: (() => void) | undefined;

  constructor(readonly batch: Batch) {
    this.lane = batch.hold.lane;
    this.cpu = batch.hold.cpu;
  }

  /** Resolves once every job ahead of it has left. Undefined if they have already. */
  turn(): Promise<void> | undefined {
    if (this.batch.first === this) return undefined;
    return new Promise((resolve) => {
      this.onTurn = resolve;
    });
  }

  release(): void {
    this.released = true;
    this.batch.advance();
  }
}

export class Batch {
  /** When the first job that is still in it got the lane. */
  turnSince: number;
  private readonly shares: BatchShare[] = [];
  private left = 0;

  constructor(
    readonly hold: Hold,
    private readonly now: () => number,
  ) {
    this.turnSince = now();
  }

  get first(): BatchShare | undefined {
    return this.shares[this.left];
  }

  get hasRoom(): boolean {
    return this.shares.length < MAX_JOBS && this.first !== undefined;
  }

  join(): BatchShare {
    const share = new BatchShare(this);
    this.shares.push(share);
    return share;
  }

  advance(): void {
    if (!this.first?.released) return;
    while (this.first?.released) this.left++;
    this.turnSince = this.now();
    if (this.first) this.first.onTurn?.();
    else this.hold.release();
  }
}

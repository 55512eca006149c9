// The progress of long transfers, as one figure for the run.

import { formatBytes, listSome } from '@orch/core';

const EVERY_MS = 500;
/** A transfer that ends within so many reports is not shown. */
const UNSHOWN_REPORTS = 4;

export interface Transfer {
  /** Such as `fetching build`. */
  label: string;
  done: number;
  total: number | undefined;
}

/** Undefined once no long transfer is left. */
export type ProgressListener = (progress: { fraction: number; text: string } | undefined) => void;

export class TransferProgress {
  /** How many reports each has lasted. */
  private readonly ages = new Map<Transfer, number>();
  private timer: NodeJS.Timeout | undefined;
  private isShown = false;

  constructor(private readonly listener: ProgressListener) {}

  /** `work` keeps the transfer up to date. */
  async track<T>(label: string, work: (transfer: Transfer) => Promise<T>): Promise<T> {
    const transfer = { label, done: 0, total: undefined };
    this.ages.set(transfer, 0);
    this.timer ??= setInterval(() => this.report(), EVERY_MS);
    try {
      return await work(transfer);
    } finally {
      this.ages.delete(transfer);
      if (this.ages.size === 0) {
        clearInterval(this.timer);
        this.timer = undefined;
        this.report();
      }
    }
  }

  private report(): void {
    for (const [transfer, age] of this.ages) this.ages.set(transfer, age + 1);
    const long = [...this.ages].flatMap(([transfer, age]) => (age >= UNSHOWN_REPORTS && transfer.done ? transfer : []));
    if (long.length > 0) this.listener(progressOf(long));
    else if (this.isShown) this.listener(undefined);
    this.isShown = long.length > 0;
  }
}

function progressOf(transfers: readonly Transfer[]): { fraction: number; text: string } {
  const done = transfers.reduce((sum, transfer) => sum + transfer.done, 0);
  const total = transfers.reduce((sum, transfer) => sum + (transfer.total ?? Number.NaN), 0);
  const labels = listSome([...new Set(transfers.map(({ label }) => label))], 2);
  return {
    fraction: done / total || 0,
    text: `${labels}, ${formatBytes(done)}${total ? ` of ${formatBytes(total)}` : ''}`,
  };
}

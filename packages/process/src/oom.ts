// The kernel does not say why it killed a process. It only counts those that it kills for lack of memory.

import { readIfThere } from '@orch/files';

/** Reading the count takes as long as starting a short command. */
const FRESH_MS = 250;

export class OomKills {
  private latest = { count: 0, at: Number.NEGATIVE_INFINITY };

  constructor(private readonly readCounters = (): string | undefined => readIfThere('/proc/vmstat')?.toString()) {}

  /** Call as a process starts. The result tells whether the kernel has killed any since. */
  watch(): () => boolean {
    const before = performance.now() - this.latest.at < FRESH_MS ? this.latest.count : this.count();
    return () => this.count() > before;
  }

  private count(): number {
    const count = Number(/^oom_kill (\d+)/m.exec(this.readCounters() ?? '')?.[1] ?? 0);
    this.latest = { count, at: performance.now() };
    return count;
  }
}

// What each call uses of a process that serves one after another.

import type { Usage } from '@orch/core';
import type { Child } from '@orch/process';

/** Asking the launcher would take a large part of a shorter call's time. */
const WORTH_MEASURING_MS = 5;

export class CallUsage {
  private last: Usage | undefined;
  private hasUnmeasuredCalls = false;
  private start = 0;
  private skippedMs = 0;
  /** Leaves the unmeasured calls out, once the present one has turned out long. */
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly child: Child) {}

  async during<T>(call: Promise<T>): Promise<[T, Usage | undefined]> {
    this.begin();
    const result = await call;
    const { timer, skippedMs } = this;
    clearTimeout(timer);
    this.timer = undefined;
    const ms = performance.now() - this.start;
    if (this.last && (timer ? skippedMs === 0 : ms < WORTH_MEASURING_MS)) return [result, this.estimate(ms)];
    this.hasUnmeasuredCalls = false;
    this.last = await this.child.measure();
    return [result, this.last && { ...this.last, cpuMs: this.last.cpuMs + skippedMs }];
  }

  /** For a call of a batch, after which the next begins at once. */
  pass(ms: number): Usage | undefined {
    const usage = this.estimate(ms);
    this.begin();
    return usage;
  }

  private begin(): void {
    [this.start, this.skippedMs] = [performance.now(), 0];
    if (this.hasUnmeasuredCalls) this.timer = this.timer?.refresh() ?? setTimeout(this.skip, WORTH_MEASURING_MS);
  }

  private readonly skip = (): void => {
    this.skippedMs = WORTH_MEASURING_MS;
    void this.child.measure();
  };

  /** A very short call is given its duration as CPU time, and the process's last peak. */
  private estimate(ms: number): Usage | undefined {
    this.hasUnmeasuredCalls = true;
    return this.last && { ...this.last, cpuMs: Math.round(Math.min(ms, WORTH_MEASURING_MS) * 1000) / 1000 };
  }
}

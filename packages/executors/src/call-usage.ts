// What each call uses of a process that serves one after another.

import type { Usage } from '@orch/core';
import type { Child } from '@orch/process';

/** Asking the launcher would take a large part of a shorter call's time. */
const WORTH_MEASURING_MS = 5;

export class CallUsage {
  private last: Usage | undefined;
  private hasUnmeasuredCalls = false;

  constructor(private readonly child: Child) {}

  /** A very short call is given its duration as CPU time, and the process's last peak. */
  async during<T>(call: Promise<T>): Promise<[T, Usage | undefined]> {
    const start = performance.now();
    let skippedMs = 0;
    const skipEarlierCalls = (): void => {
      skippedMs = WORTH_MEASURING_MS;
      void this.child.measure();
    };
    const timer = this.hasUnmeasuredCalls ? setTimeout(skipEarlierCalls, WORTH_MEASURING_MS) : undefined;
    const result = await call;
    clearTimeout(timer);
    const ms = performance.now() - start;
    if (this.last && (timer ? skippedMs === 0 : ms < WORTH_MEASURING_MS)) {
      this.hasUnmeasuredCalls = true;
      return [result, { ...this.last, cpuMs: Math.round(Math.min(ms, WORTH_MEASURING_MS) * 1000) / 1000 }];
    }
    this.hasUnmeasuredCalls = false;
    this.last = await this.child.measure();
    return [result, this.last && { ...this.last, cpuMs: this.last.cpuMs + skippedMs }];
  }
}

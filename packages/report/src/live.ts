// The live view: what is running and how far the run is, at the foot of a terminal while output scrolls above it.
// Events only update counters. Drawing goes by the clock, so that its cost does not grow with the number of steps.

import type { Listener, RunEvent, RunState, StepState } from '@orch/core';
import { isExcused } from './failures.js';
import { liveFrame } from './live-frame.js';
import { isInBackground, overlay, terminalSize } from './overlay.js';
import type { Screen } from './screen.js';
import type { Style } from './style.js';
import { timeLeftMs } from './time-left.js';

const FRAME_MS = 100;
const ESTIMATE_EVERY_MS = 1000;
/** Estimating takes no more than this share of the coordinator's time. */
const ESTIMATE_SHARE = 0.01;

export class LiveView implements Listener {
  private readonly running = new Set<StepState>();
  /** For each flow, how many of its steps are running. */
  private readonly busyChildren = new Map<StepState, number>();
  private readonly interactive = new Set<number>();
  private ended = 0;
  private failed = 0;
  private estimate: { endsAt: number | undefined; staleAt: number } = { endsAt: undefined, staleAt: 0 };
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly screen: Screen,
    private readonly style: Style,
    private readonly isStopping: () => boolean,
  ) {}

  handle(event: RunEvent, state: RunState): void {
    if (event.type === 'run-start') this.timer = setInterval(() => this.draw(state), FRAME_MS).unref();
    else if (event.type === 'run-end') this.close();
    else if (event.type === 'attempt-start') this.started(state.steps[event.step]!, event.interactive === true);
    else if (event.type === 'attempt-failed') this.interactive.delete(event.step);
    else if (event.type === 'step-end') this.stopped(state.steps[event.step]!);
  }

  close(): void {
    clearInterval(this.timer);
    this.screen.setFooter(undefined);
  }

  private started(step: StepState, interactive: boolean): void {
    if (!this.running.has(step)) this.countChild(step, 1);
    this.running.add(step);
    if (!interactive) return;
    this.interactive.add(step.planned.id);
    this.screen.setFooter(undefined);
  }

  private stopped(step: StepState): void {
    if (this.running.delete(step)) this.countChild(step, -1);
    this.busyChildren.delete(step);
    this.interactive.delete(step.planned.id);
    this.ended++;
    if (step.status === 'failed' && !isExcused(step) && !step.children) this.failed++;
  }

  private countChild({ parent }: StepState, change: 1 | -1): void {
    if (parent) this.busyChildren.set(parent, (this.busyChildren.get(parent) ?? 0) + change);
  }

  /** A flow is stood for by its steps, unless it has something of its own to show. */
  private isShown(step: StepState): boolean {
    if (!step.children || step.progress) return true;
    return !this.busyChildren.get(step) && step.children.at(-1)?.endedAt !== undefined;
  }

  private leftMs(state: RunState, now: number): number | undefined {
    if (now >= this.estimate.staleAt) {
      const leftMs = timeLeftMs(state, now);
      const pauseMs = Math.max(ESTIMATE_EVERY_MS, (Date.now() - now) / ESTIMATE_SHARE);
      this.estimate = { endsAt: leftMs === undefined ? undefined : now + leftMs, staleAt: now + pauseMs };
    }
    return this.estimate.endsAt === undefined ? undefined : this.estimate.endsAt - now;
  }

  private draw(state: RunState): void {
    const ownsTerminal = this.interactive.size === 0 && !isInBackground();
    this.screen.setFooter(ownsTerminal ? () => this.frame(state) : undefined);
  }

  private frame(state: RunState): string {
    const now = Date.now();
    const moment = {
      now,
      elapsedMs: Math.max(0, now - (state.start?.time ?? now)),
      leftMs: this.leftMs(state, now),
      running: [...this.running].filter((step) => this.isShown(step)),
      ended: this.ended,
      failed: this.failed,
      total: state.steps.length,
      progress: state.progress,
      stopping: this.isStopping(),
    };
    return overlay(liveFrame(moment, terminalSize(), this.style));
  }
}

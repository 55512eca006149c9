// What a running flow is waiting for: plans, sleeps, services and locks. Cancelling the flow ends them all.

import type { PlanRun } from './plan-run.js';
import type { RunScope } from './run-scope.js';
import type { StepRun } from './step-run.js';
import type { Cancel } from './step-state.js';
import type { TimeLimit } from './time-limit.js';

export class FlowWaits {
  private limit: TimeLimit | undefined;
  private readonly plans = new Set<PlanRun>();
  private readonly aborter = new AbortController();
  private cancelledBy: Cancel | undefined;
  private count = 0;
  private whenIdle: (() => void) | undefined;

  constructor(
    private readonly run: RunScope,
    private readonly owner: StepRun | undefined,
  ) {}

  get signal(): AbortSignal {
    return this.aborter.signal;
  }

  get hasPlans(): boolean {
    return this.plans.size > 0;
  }

  /** The time limits of this flow and of those around it. */
  get limits(): readonly TimeLimit[] {
    const outer = this.owner?.plan.scope.limits ?? [];
    return this.limit ? [...outer, this.limit] : outer;
  }

  /** Its step is running from now on. */
  start(limit: TimeLimit | undefined): void {
    this.limit = limit;
    this.enterRunning();
  }

  /** For a lock or a service. To the time limits, that is the same as when one of its steps waits for it. */
  async queue(done: Promise<unknown>): Promise<void> {
    const { limits } = this;
    for (const limit of limits) limit.note('neither', 'queued');
    await this.until(done);
    for (const limit of limits) limit.note('queued', 'neither');
  }

  /** Other steps go on meanwhile, with one job too. It ends early when the flow is cancelled. */
  private async until(done: Promise<unknown>): Promise<void> {
    if (this.signal.aborted) return;
    this.add(1);
    let wake!: () => void;
    await new Promise<void>((resolve) => {
      wake = resolve;
      this.signal.addEventListener('abort', wake);
      void done.then(wake);
    });
    this.signal.removeEventListener('abort', wake);
    this.add(-1);
  }

  async sleep(ms: number): Promise<void> {
    let cancelTimer!: () => void;
    await this.until(
      new Promise<void>((resolve) => {
        cancelTimer = this.run.settings.clock.after(ms, resolve);
      }),
    );
    cancelTimer();
  }

  /** Starts the plan that `make` gives, and resolves to it when it calls `onEnd`. */
  plan(make: (onEnd: () => void) => PlanRun): Promise<PlanRun> {
    return new Promise((resolve) => {
      const leave = (): void => {
        this.plans.delete(plan);
        this.add(-1);
      };
      const plan: PlanRun = make(() => {
        leave();
        resolve(plan);
      });
      this.plans.add(plan);
      this.add(1);
      if (this.cancelledBy) plan.cancel(this.cancelledBy);
      try {
        plan.start();
      } catch (thrown) {
        this.run.stepCount -= plan.members().length;
        leave();
        throw thrown;
      }
    });
  }

  cancel(cancel: Cancel): void {
    if (!this.cancelledBy?.force) this.cancelledBy = cancel;
    this.aborter.abort();
    for (const plan of [...this.plans]) plan.cancel(cancel);
  }

  /** Nothing that the flow started outlives it. */
  async close(): Promise<void> {
    if (this.count === 0) return;
    await new Promise<void>((resolve) => {
      this.whenIdle = resolve;
      this.cancel({ reason: 'flow-ended', force: false });
    });
  }

  private add(change: 1 | -1): void {
    this.count += change;
    if (this.run.dispatcher.serial && this.count === (change === 1 ? 1 : 0)) this.enterRunning();
    if (this.count === 0) this.whenIdle?.();
  }

  /** With one job, plan order means waiting for a flow that is working out its next steps. */
  private enterRunning(): void {
    const { owner, limit } = this;
    const { dispatcher } = this.run;
    if (!owner) return;
    const hold = dispatcher.serial && this.count === 0 ? dispatcher.reserve(owner) : undefined;
    const withdraw = (): boolean => [...this.plans].every(({ steps }) => steps.every((step) => step.withdraw()));
    owner.transition({ name: 'running', hold, stop: (cancel) => this.cancel(cancel), withdraw, limit, isFlow: true });
  }
}

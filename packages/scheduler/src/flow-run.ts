// The handle through which a flow runs other steps. The whole run is a flow too, one that belongs to no step.

import {
  type Change,
  type ContextView,
  type Effect,
  type Env,
  EVERYTHING,
  type Failure,
  type Fields,
  type FlowHandle,
  type Given,
  MAX_NESTING,
  MAX_STEPS,
  Overlay,
  type Pipeline,
  type Plan,
  type PlanOptions,
  type PlanOutcome,
  RaceLog,
  type Selection,
  StepFailure,
  type StepOutcome,
  type StoredValues,
  type Version,
  valuesOf,
} from '@orch/core';
import { FlowOutput } from './flow-output.js';
import { FlowWaits } from './flow-waits.js';
import { PlanRun, type PlanScope } from './plan-run.js';
import { PlanSeries } from './plan-series.js';
import type { Lineage } from './reuse.js';
import type { RunScope } from './run-scope.js';
import { awaitServices, type Service } from './service.js';
import type { StepRun } from './step-run.js';
import { borrow } from './step-scope.js';
import type { Cancel } from './step-state.js';
import type { TimeLimit } from './time-limit.js';

export class FlowRun extends FlowOutput implements FlowHandle {
  /** What the steps inside it, and the flow itself, did with its context. */
  readonly effects: Effect[] = [];
  /** The last value that the flow itself gave each key. */
  readonly assigned = new Map<string, Change>();
  /** For a fan-out, the `native` of each instance's result. */
  natives: (string | undefined)[] = [];
  /** Some of its instances were blocked. */
  isBlocked = false;
  /** Its instances, some of which may be services that outlast it. */
  instances: PlanRun | undefined;
  private locks: string | undefined;
  private readonly overlay: Overlay;
  private readonly outcomes = new Map<string, StepOutcome>();
  /** The ids of the steps that failed in its plans. Undefined until one of those has ended. */
  private failed: number[] | undefined;

  private constructor(
    scope: RunScope,
    private readonly owner: StepRun | undefined,
    readonly attempt: number,
    private readonly waits: FlowWaits,
    private readonly series: PlanSeries,
    base: ContextView,
    private readonly races: RaceLog,
    private readonly depth: number,
    readonly env: Env | undefined,
  ) {
    super(scope, owner?.id);
    this.overlay = new Overlay(base);
    this.locks = owner?.locks;
  }

  static root(scope: RunScope, context: ReadonlyMap<string, unknown>): FlowRun {
    const [waits, series] = [new FlowWaits(scope, undefined), new PlanSeries(undefined)];
    return new FlowRun(scope, undefined, 1, waits, series, Overlay.of(context), raceLog(scope), 0, undefined);
  }

  /** For the step's latest attempt. */
  static of(step: StepRun): FlowRun {
    const { run, scope } = step.plan;
    const [waits, series] = [new FlowWaits(run, step), new PlanSeries(step)];
    return new FlowRun(run, step, step.attempts, waits, series, step.scope.view, scope.races, scope.depth, scope.env);
  }

  get name(): string {
    return this.owner?.name ?? '';
  }

  get context(): Fields {
    return this.owner && this.effects.length + this.assigned.size === 0 && this.isOwners
      ? this.owner.scope.context
      : borrow(this.overlay, this.stored);
  }

  get stored(): StoredValues | undefined {
    return this.scope.settings.stored;
  }

  version(key: string): Version | undefined {
    return this.overlay.version(key);
  }

  get startedAt(): number {
    return this.scope.startedAt;
  }

  get runId(): string {
    return this.scope.settings.runId ?? '';
  }

  get signal(): AbortSignal {
    return this.waits.signal;
  }

  get lineage(): Lineage {
    return this.series.lineage;
  }

  get uncertain(): boolean {
    return this.series.uncertain;
  }

  /** Whether it works on its step's context, as opposed to a nested pipeline's. */
  private get isOwners(): boolean {
    return this.depth === this.owner?.plan.scope.depth;
  }

  private get succeededBefore(): boolean {
    return this.owner !== undefined && this.scope.settings.reuse.last(this.name) !== undefined;
  }

  get dryRun(): boolean {
    return this.scope.settings.dryRun === true;
  }

  /** Its step is running from now on. */
  start(limit: TimeLimit | undefined): void {
    this.waits.start(limit);
  }

  values(): Fields {
    return valuesOf(this.overlay);
  }

  ancestor(name: string): StepOutcome | undefined {
    return this.outcomes.get(name) ?? (this.isOwners ? this.owner?.scope.ancestor(name) : undefined);
  }

  ancestors(): string[] {
    return [...new Set([...((this.isOwners && this.owner?.scope.ancestors()) || []), ...this.outcomes.keys()])];
  }

  failures(): Failure[] | undefined {
    return this.failed ? (this.scope.settings.describeFailures?.(this.failed) ?? []) : this.owner?.scope.failures();
  }

  instancesOf(fanOut: string): Plan | undefined {
    return this.owner?.scope.instancesOf(fanOut);
  }

  run(plan: Plan, options: PlanOptions = {}): Promise<PlanOutcome> {
    return this.runPlan(plan, options, false);
  }

  fanOut(instances: Plan, options: PlanOptions = {}): Promise<PlanOutcome> {
    this.scope.fanOuts++;
    return this.runPlan(instances, options, true);
  }

  /** Runs a pipeline on this flow's own context. */
  runOwn(pipeline: Pipeline, selection: Selection): Promise<void> {
    const { scope } = this;
    scope.dispatcher.resources.declare(pipeline.resources ?? {});
    for (const secret of pipeline.secrets ?? []) this.addSecret(secret);
    if (pipeline.secretsIn) {
      scope.secretMakers.add(pipeline);
      scope.findSecrets(this.values());
    }
    if (!pipeline.lock || this.dryRun) return pipeline.run(this, selection);
    return scope.locks.holdAround(pipeline.lock(this), this.owner, this.waits, (covered) => {
      this.locks = covered;
      return pipeline.run(this, selection);
    });
  }

  markPartial(): void {
    for (let at = this.owner; at; at = at.plan.scope.owner) at.isPartial = true;
  }

  async startServices(): Promise<void> {
    const wait = ({ settled }: Service): unknown => this.dryRun || this.waits.queue(settled);
    const failure = this.owner && (await awaitServices(this.owner, wait));
    this.blockIfUnstarted(failure);
    if (failure) throw new StepFailure(failure);
    this.owner?.noteStart();
  }

  async runPipeline(pipeline: Pipeline, given: Given, env?: Env, selection = EVERYTHING): Promise<Fields> {
    const { scope, owner, attempt, waits, series } = this;
    if (this.depth >= MAX_NESTING || scope.endless.has(pipeline.file)) {
      scope.endless.add(pipeline.file);
      throw new StepFailure(`pipelines are nested more than ${MAX_NESTING} deep. Does one include itself without end?`);
    }
    const context = Overlay.of(pipeline.start(given));
    const inherited = env ? { ...this.env, ...env } : this.env;
    const inner = new FlowRun(scope, owner, attempt, waits, series, context, raceLog(scope), this.depth + 1, inherited);
    try {
      await inner.runOwn(pipeline, selection);
    } finally {
      inner.printer.end();
    }
    return inner.values();
  }

  sleep(ms: number): Promise<void> {
    return this.waits.sleep(ms);
  }

  assign(key: string, value: unknown): void {
    const change: Change = { key, patch: value === undefined ? { op: 'delete' } : { op: 'set', value }, read: false };
    this.overlay.apply([change]);
    this.assigned.set(key, change);
    if (this.isOwners) this.effects.push({ step: this.name, changes: [change], missed: [] });
  }

  cancel(cancel: Cancel): void {
    this.waits.cancel(cancel);
  }

  async close(): Promise<void> {
    await this.waits.close();
    this.printer.end();
  }

  private async runPlan(plan: Plan, options: PlanOptions, isFanOut: boolean): Promise<PlanOutcome> {
    const { scope, waits } = this;
    if (scope.stepCount - scope.fanOuts + plan.length > MAX_STEPS) {
      throw new StepFailure('the run has more than 1,000,000 steps');
    }
    const racesBefore = scope.fatalRaces;
    const run = await waits.plan((onEnd) => new PlanRun(scope, plan, this.planScope(options, isFanOut), onEnd));
    this.blockIfUnstarted(run.blockingService()?.failure);
    return { outcomes: this.absorb(run), error: run.error(), raced: scope.fatalRaces > racesBefore };
  }

  /** Where a service fails before anything in the flow has run, the flow is blocked, and has nothing to handle. */
  private blockIfUnstarted(failure: string | undefined): void {
    if (failure && !this.owner!.hasStarted) this.owner!.halt({ reason: 'service-failed', force: true, failure });
  }

  private planScope({ onFailure, restart, afterFailure, maxParallel }: PlanOptions, isFanOut: boolean): PlanScope {
    const { owner, series } = this;
    const around = owner?.plan.scope;
    const failsFast = owner
      ? around?.onFailure === 'cancel' && !owner.step?.allowFailure
      : this.scope.settings.failFast;
    return {
      owner,
      isFanOut,
      sequence: series.nextSequence(this.waits.hasPlans),
      context: this.overlay,
      env: this.env,
      races: this.races,
      lineage: series.lineage,
      uncertain: series.uncertain,
      firstPhase: series.nextPhase,
      depth: this.depth,
      restarted: around?.restarted === true || (restart === true && !this.succeededBefore),
      onFailure: failsFast && onFailure !== 'continue' ? 'cancel' : (onFailure ?? 'continue'),
      afterFailure: (isFanOut ? around?.afterFailure : afterFailure) === true,
      limits: this.waits.limits,
      maxParallel,
      locks: this.locks,
      fullName: (name) => series.fullName(name, isFanOut),
      outer: this,
    };
  }

  private absorb(run: PlanRun): StepOutcome[] {
    const effects = run.effects();
    for (const effect of effects) this.effects.push(effect);
    this.overlay.apply(effects.flatMap((effect) => effect.changes));
    this.series.add(run);
    const members = run.members();
    const outcomes = members.map((step) => step.outcome!);
    this.failed ??= [];
    for (const { id, outcome } of members) if (outcome!.status === 'failed') this.failed.push(id);
    if (!run.scope.isFanOut) for (const outcome of outcomes) this.outcomes.set(outcome.name, outcome);
    else {
      this.instances = run;
      this.natives = members.map((step) => step.native);
      this.isBlocked = outcomes.some(({ status }) => status === 'blocked');
    }
    return outcomes;
  }
}

function raceLog(scope: RunScope): RaceLog {
  return new RaceLog(({ lost, message }) => {
    const fatal = lost || scope.settings.strict === true;
    if (fatal) scope.fatalRaces++;
    scope.emit({ type: 'notice', level: fatal ? 'error' : 'warn', message });
  });
}

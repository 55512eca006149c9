// The handle through which a flow runs other steps. The whole run is a flow too, one that belongs to no step.

import {
  type Annotation,
  type Change,
  type ContextView,
  type Effect,
  type Env,
  type Fields,
  type FlowHandle,
  type Given,
  type LogLevel,
  MAX_NESTING,
  MAX_STEPS,
  Overlay,
  type Pipeline,
  type Plan,
  type PlanOptions,
  type PlanOutcome,
  RaceLog,
  StepFailure,
  type StepOutcome,
  type Stream,
  valuesOf,
} from '@orch/core';
import { runSections } from './pipeline.js';
import { PlanRun } from './plan-run.js';
import { Printer, type Session } from './session.js';
import { type Lineage, NO_LINEAGE } from './store.js';
import { borrow, type Task } from './task.js';
import type { TimeLimit } from './time-limit.js';

export interface InnerOptions extends PlanOptions {
  fresh?: boolean;
  afterFailure?: boolean;
  kept?: ReadonlySet<string>;
}

/** What a flow and the pipelines that it runs have in common. */
class Shared {
  readonly plans = new Set<PlanRun>();
  readonly names = new Map<string, number>();
  readonly aborter = new AbortController();
  limit: TimeLimit | undefined;
  forced = false;
  sequence = 0;
  waits = 0;
  whenIdle: (() => void) | undefined;

  constructor(
    public lineage: Lineage,
    public uncertain: boolean,
    public nextPhase: number,
  ) {}
}

export class FlowRun implements FlowHandle {
  /** What the steps inside it, and the flow itself, did with its context. */
  readonly effects: Effect[] = [];
  /** The last value that the flow itself gave each key. */
  readonly assigned = new Map<string, Change>();
  /** For a fan-out, the `native` of each instance's result. */
  natives: (string | undefined)[] = [];
  private readonly overlay: Overlay;
  private readonly outcomes = new Map<string, StepOutcome>();
  private readonly printer: Printer;

  private constructor(
    readonly session: Session,
    private readonly owner: Task | undefined,
    readonly attempt: number,
    private readonly shared: Shared,
    base: ContextView,
    private readonly races: RaceLog,
    private readonly depth: number,
    readonly env: Env | undefined,
  ) {
    this.overlay = new Overlay(base);
    this.printer = new Printer(session, owner?.id);
  }

  static root(session: Session, context: ReadonlyMap<string, unknown>): FlowRun {
    const shared = new Shared(NO_LINEAGE, false, 0);
    return new FlowRun(session, undefined, 1, shared, Overlay.of(context), raceLog(session), 0, undefined);
  }

  static of(task: Task, attempt: number): FlowRun {
    const { session, around, graph } = task.plan;
    const shared = new Shared(task.lineage, task.uncertain, around.firstPhase + graph.phase[task.node]!);
    return new FlowRun(session, task, attempt, shared, task.view, around.races, around.depth, around.env);
  }

  get name(): string {
    return this.owner?.name ?? '';
  }

  get context(): Fields {
    return this.owner && this.effects.length + this.assigned.size === 0 && this.isOwners
      ? this.owner.context
      : borrow(this.overlay);
  }

  get startedAt(): number {
    return this.session.startedAt;
  }

  get signal(): AbortSignal {
    return this.shared.aborter.signal;
  }

  get lineage(): Lineage {
    return this.shared.lineage;
  }

  get uncertain(): boolean {
    return this.shared.uncertain;
  }

  /** Whether it works on its step's context, as opposed to a nested pipeline's. */
  private get isOwners(): boolean {
    return this.depth === this.owner?.plan.around.depth;
  }

  private get succeededBefore(): boolean {
    return this.owner !== undefined && this.session.settings.store.last(this.name) !== undefined;
  }

  /** The time limits of this flow and of those around it. */
  private get limits(): readonly TimeLimit[] {
    const outer = this.owner?.plan.around.limits ?? [];
    return this.shared.limit ? [...outer, this.shared.limit] : outer;
  }

  set limit(limit: TimeLimit | undefined) {
    this.shared.limit = limit;
  }

  values(): Fields {
    return valuesOf(this.overlay);
  }

  ancestor(name: string): StepOutcome | undefined {
    return this.outcomes.get(name) ?? (this.isOwners ? this.owner?.ancestor(name) : undefined);
  }

  ancestors(): string[] {
    return [...new Set([...((this.isOwners && this.owner?.ancestors()) || []), ...this.outcomes.keys()])];
  }

  async run(plan: Plan, options: InnerOptions = {}): Promise<PlanOutcome> {
    const { session, owner, shared } = this;
    if (options.instances) session.fanOuts++;
    if (session.stepCount - session.fanOuts + plan.length > MAX_STEPS) {
      throw new StepFailure('the run has more than 1,000,000 steps');
    }
    const inherited = owner ? owner.plan.around.failFast && !owner.step?.allowFailure : session.settings.failFast;
    const run = await new Promise<PlanRun>((resolve) => {
      const surroundings = {
        owner,
        sequence: shared.plans.size === 0 ? ++shared.sequence : shared.sequence,
        context: this.overlay,
        env: this.env,
        races: this.races,
        lineage: shared.lineage,
        uncertain: shared.uncertain,
        firstPhase: shared.nextPhase,
        depth: this.depth,
        fresh: options.fresh === true || owner?.fresh === true,
        restarted: owner?.plan.around.restarted === true || (options.restart === true && !this.succeededBefore),
        failFast: options.failFast ?? inherited === true,
        afterFailure: options.afterFailure === true,
        limits: this.limits,
        drain: options.drain === true,
        maxParallel: options.maxParallel || Number.POSITIVE_INFINITY,
        shielded: options.shielded === true,
        kept: options.kept,
        fullName: (name: string) => this.fullName(name, options.instances === true),
        outer: this,
      };
      const started: PlanRun = new PlanRun(session, plan, surroundings, () => {
        shared.plans.delete(started);
        this.countWait(-1);
        resolve(started);
      });
      shared.plans.add(started);
      this.countWait(1);
      if (this.signal.aborted) started.cancel(shared.forced);
      started.start();
    });
    return this.absorb(run, options);
  }

  async runPipeline(pipeline: Pipeline, given: Given, env?: Env): Promise<Fields> {
    const { session, owner, attempt, shared } = this;
    if (this.depth >= MAX_NESTING || session.endless.has(pipeline.file)) {
      session.endless.add(pipeline.file);
      throw new StepFailure(`pipelines are nested more than ${MAX_NESTING} deep. Does one include itself without end?`);
    }
    const context = Overlay.of(pipeline.start(given));
    const inherited = env ? { ...this.env, ...env } : this.env;
    const inner = new FlowRun(session, owner, attempt, shared, context, raceLog(session), this.depth + 1, inherited);
    try {
      await runSections(inner, pipeline, []);
    } finally {
      inner.printer.end();
    }
    return inner.values();
  }

  async sleep(ms: number): Promise<void> {
    if (this.signal.aborted) return;
    this.countWait(1);
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        cancelTimer();
        this.signal.removeEventListener('abort', wake);
        this.countWait(-1);
        resolve();
      };
      const cancelTimer = this.session.settings.clock.after(ms, wake);
      this.signal.addEventListener('abort', wake);
    });
  }

  assign(key: string, value: unknown): void {
    const change: Change = { key, patch: value === undefined ? { op: 'delete' } : { op: 'set', value }, read: false };
    this.overlay.apply([change]);
    this.assigned.set(key, change);
    if (this.isOwners) this.effects.push({ step: this.name, changes: [change], missed: [] });
  }

  print(stream: Stream, data: string | Uint8Array): void {
    this.printer.write(stream, Buffer.from(data));
  }

  prompt(): void {
    this.printer.prompt();
  }

  log(level: LogLevel, message: string, fields?: Fields): void {
    this.session.emit({ type: 'log', step: this.owner?.id, time: this.session.now(), level, message, fields });
  }

  progress(fraction: number, text?: string): void {
    this.session.emit({ type: 'progress', step: this.owner?.id, fraction, text });
  }

  annotate(annotation: Annotation): void {
    this.session.emit({ type: 'annotation', step: this.owner?.id, time: this.session.now(), annotation });
  }

  warn(message: string): void {
    this.session.warn(message);
  }

  addSecret(value: string): void {
    this.session.secrets.add(value);
  }

  cancel(force: boolean): void {
    this.shared.forced ||= force;
    this.shared.aborter.abort();
    for (const plan of [...this.shared.plans]) plan.cancel(force);
  }

  /** Nothing that the flow started outlives it. */
  async close(): Promise<void> {
    if (this.shared.waits > 0) {
      await new Promise<void>((resolve) => {
        this.shared.whenIdle = resolve;
        this.cancel(false);
      });
    }
    this.printer.end();
  }

  /** A flow is thinking whenever it waits for none of its plans and sleeps. */
  private countWait(change: 1 | -1): void {
    const { shared } = this;
    shared.waits += change;
    if (this.owner && shared.waits === (change === 1 ? 1 : 0)) this.session.dispatcher.think(change === 1 ? -1 : 1);
    if (shared.waits === 0) shared.whenIdle?.();
  }

  private fullName(name: string, instance: boolean): string {
    const full = !this.owner ? name : instance ? `${this.name}[${name}]` : `${this.name}/${name}`;
    const count = (this.shared.names.get(full) ?? 0) + 1;
    this.shared.names.set(full, count);
    return count === 1 ? full : `${full}#${count}`;
  }

  private absorb(run: PlanRun, options: PlanOptions): PlanOutcome {
    const { shared } = this;
    const effects = run.effects();
    for (const effect of effects) this.effects.push(effect);
    this.overlay.apply(effects.flatMap((effect) => effect.changes));
    shared.lineage = this.session.settings.store.join([shared.lineage, ...run.tasks.map((task) => task.lineage)]);
    shared.uncertain ||= run.tasks.some((task) => task.uncertain);
    shared.nextPhase = Math.max(shared.nextPhase, run.around.firstPhase + (run.graph.phase.at(-1) ?? -1) + 1);
    const outcomes = run.outcomes();
    if (options.instances) this.natives = run.tasks.filter((task) => task.step).map((task) => task.native);
    else for (const outcome of outcomes) this.outcomes.set(outcome.name, outcome);
    return { outcomes, error: run.error() };
  }
}

function raceLog(session: Session): RaceLog {
  return new RaceLog(({ lost, message }) => {
    const fatal = lost || session.settings.strict === true;
    if (fatal) session.fatalRaces++;
    session.emit({ type: 'notice', level: fatal ? 'error' : 'warn', message });
  });
}

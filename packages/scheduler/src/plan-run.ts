// Runs one plan: tracks which of its steps are ready, and passes failure and cancelling along its edges.

import {
  type ContextView,
  type Effect,
  type Env,
  Graph,
  Ledger,
  listSome,
  type Plan,
  type PlannedStep,
  type RaceLog,
  type Scope,
  type Step,
  type StepError,
  type StepOutcome,
} from '@orch/core';
import { Heap } from './heap.js';
import type { Session } from './session.js';
import type { Lineage } from './store.js';
import { Task } from './task.js';
import type { TimeLimit } from './time-limit.js';

/** What a plan takes over from the flow that runs it. */
export interface Surroundings {
  owner: Task | undefined;
  /** Its number among the owner's plans, or 0 if it may run beside them. */
  sequence: number;
  context: ContextView;
  env: Env | undefined;
  races: RaceLog;
  lineage: Lineage;
  /** In a dry run: something before it would run, so nothing can be said about reuse. */
  uncertain: boolean;
  firstPhase: number;
  depth: number;
  fresh: boolean;
  /** Nothing in it is taken over from the resumed run. */
  restarted: boolean;
  failFast: boolean;
  /** It handles a failure, so its steps with `when: failure` run. */
  afterFailure: boolean;
  /** Those of the flows around it. */
  limits: readonly TimeLimit[];
  drain: boolean;
  maxParallel: number;
  shielded: boolean;
  /** Steps that keep the last run's values instead of running. */
  kept?: ReadonlySet<string>;
  fullName(name: string): string;
  /** Knows the steps that ended before the plan began. */
  outer: Pick<Scope, 'ancestor' | 'ancestors'>;
}

/** Without earlier runs to go by, the longest path is the one with the most steps. */
const DEFAULT_WEIGHT_MS = 1000;

export class PlanRun {
  readonly graph: Graph<Step>;
  readonly ledger: Ledger;
  readonly order: readonly number[];
  readonly tasks: Task[];
  cancelled = false;
  forced = false;
  private readonly waitingFor: Int32Array;
  private readonly held: Heap<Task>;
  /** Tasks whose dependencies are done. A list in place of recursion, which a long blocked chain would overflow. */
  private readonly released: Task[] = [];
  private admitted = 0;
  private unfinished: number;
  private releasing = false;

  constructor(
    readonly session: Session,
    plan: Plan,
    readonly around: Surroundings,
    private readonly onEnd: () => void,
  ) {
    const { owner } = around;
    const graph = new Graph(plan, session.settings.phased);
    this.graph = graph;
    this.ledger = new Ledger(graph, around.context, around.races);
    this.order = owner ? [...owner.outerOrder, owner.node] : [];
    this.waitingFor = Int32Array.from(graph.dependencies, (dependencies) => dependencies.length);
    this.held = new Heap<Task>(session.dispatcher.before);
    this.unfinished = graph.size;
    this.tasks = graph.steps.map((step, node) => new Task(this, node, step));
    const remaining = graph.remaining((node) => this.tasks[node]!.estimateMs ?? DEFAULT_WEIGHT_MS);
    const beyond = owner ? owner.priority - (owner.estimateMs ?? DEFAULT_WEIGHT_MS) : 0;
    for (const task of this.tasks) task.priority = beyond + remaining[task.node]!;
  }

  start(): void {
    const steps = this.tasks.filter((task) => task.step).map((task) => this.describe(task));
    if (steps.length > 0) this.session.emit({ type: 'plan', parent: this.around.owner?.id, steps });
    if (steps.length === 0) this.onEnd();
    for (const task of this.tasks) if (this.waitingFor[task.node] === 0) this.released.push(task);
    this.release();
  }

  /** A shielded plan, at any depth, yields only to `force`. */
  cancel(force: boolean): void {
    if (this.around.shielded && !force) return;
    this.abandon(force);
  }

  /** Called by a task as it ends. */
  ended(task: Task): void {
    if (task.admitted) this.admitted--;
    if (task.fails && this.around.failFast && !this.cancelled) this.abandon(false);
    if (task.fails && this.around.drain && !this.cancelled) this.drain();
    for (const dependent of this.graph.dependents[task.node]!) {
      if (--this.waitingFor[dependent]! === 0) this.released.push(this.tasks[dependent]!);
    }
    this.release();
    if (--this.unfinished === 0) this.onEnd();
  }

  outcomes(): StepOutcome[] {
    return this.tasks.filter((task) => task.step).map((task) => task.outcome!);
  }

  /** The steps' effects, less those on keys where an update was lost: nothing may run on such a value. */
  effects(): Effect[] {
    const { contested } = this.ledger.races;
    const effects = this.ledger.effects();
    if (contested.size === 0) return effects;
    return effects.map((effect) => ({ ...effect, changes: effect.changes.filter(({ key }) => !contested.has(key)) }));
  }

  error(): StepError | null {
    const failed = this.tasks.filter((task) => task.fails);
    if (failed.length > 0) return { message: `${listSome(failed.map((task) => task.name))} failed` };
    const [contested] = this.ledger.races.contested;
    if (contested !== undefined) return { message: `an update of "${contested}" would be lost` };
    return this.tasks.some((task) => task.outcome?.status === 'cancelled') ? { message: 'cancelled' } : null;
  }

  private abandon(force: boolean): void {
    this.cancelled = true;
    this.forced ||= force;
    for (const task of this.tasks) task.cancel(force);
  }

  private drain(): void {
    this.cancelled = true;
    for (const task of this.tasks) if (!task.hasBegun) task.cancel(false);
  }

  private release(): void {
    if (this.releasing) return;
    this.releasing = true;
    for (let i = 0; i < this.released.length; i++) {
      const task = this.released[i]!;
      if (!task.becomeReady()) continue;
      if (this.around.maxParallel === Number.POSITIVE_INFINITY) this.session.dispatcher.add(task);
      else this.held.push(task);
    }
    this.released.length = 0;
    this.releasing = false;
    while (this.held.size > 0 && this.admitted < this.around.maxParallel) {
      const task = this.held.pop()!;
      if (task.outcome) continue;
      task.admitted = true;
      this.admitted++;
      this.session.dispatcher.add(task);
    }
  }

  private describe({ id, name, node, step, estimateMs }: Task): PlannedStep {
    const dependsOn = step?.dependsOn?.map((dependency) => this.tasks[this.graph.nodeOf(dependency) ?? -1]?.id);
    return {
      id,
      name,
      phase: this.around.firstPhase + this.graph.phase[node]!,
      dependsOn: dependsOn?.length ? dependsOn.filter((dependency) => dependency !== undefined) : undefined,
      description: step?.description,
      allowFailure: step?.allowFailure || undefined,
      estimateMs,
    };
  }
}

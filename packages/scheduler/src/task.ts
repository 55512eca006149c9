// One step in one run. Its state changes here and nowhere else: waiting, ready, begun, ended.

import {
  type Action,
  type ContextView,
  type Effect,
  type Env,
  type Fields,
  type Flow,
  holdsSecret,
  InvalidInput,
  type Job,
  lend,
  messageOf,
  objectOver,
  type Scope,
  type Secrets,
  type Step,
  type StepEnd,
  type StepError,
  StepFailure,
  type StepOutcome,
  type StepView,
  type Work,
} from '@orch/core';
import type { Ready } from './dispatcher.js';
import { Execution } from './execution.js';
import type { PlanRun } from './plan-run.js';
import { type Lineage, NO_LINEAGE } from './store.js';
import type { Activity } from './time-limit.js';

export interface Ending extends Omit<StepEnd, 'type' | 'step' | 'time'> {
  /** Those of the steps inside it, which come before its own `changes`. */
  inner?: readonly Effect[];
  lineage?: Lineage;
  uncertain?: boolean;
  attempts?: number;
  timedOut?: boolean;
}

export function errorOf(thrown: unknown): StepError {
  if (thrown instanceof StepFailure) return { message: thrown.message, stack: thrown.details.stack };
  if (thrown instanceof InvalidInput || !(thrown instanceof Error)) return { message: messageOf(thrown) };
  return { message: thrown.message, stack: thrown.stack };
}

/** A context for expressions. Nothing that is done to it reaches the real one. */
export function borrow(view: ContextView, onRead?: (key: string) => void): Fields {
  const version = (key: string): ReturnType<ContextView['version']> => {
    onRead?.(key);
    return view.version(key);
  };
  const refuse = (): never => {
    throw new TypeError('an expression cannot change the context');
  };
  return objectOver({
    get: (key) => lend(version(key)?.value),
    has: (key) => version(key)?.exists ?? false,
    keys: () => view.keys(),
    set: refuse,
    delete: refuse,
  });
}

function inherit(action: Job | Flow, env: Env): Job | Flow {
  const under = (work: Work): Work => ({ ...work, env: { ...env, ...work.env } });
  const tests = {
    pretest: action.pretest && under(action.pretest),
    donetest: action.donetest && under(action.donetest),
  };
  if (action.kind === 'flow') return { ...action, ...tests };
  return { ...action, ...tests, work: under(action.work), keyedAs: action.keyedAs && under(action.keyedAs) };
}

/** A variable that is secret in one file is so in those nested in it too. */
function declareSecrets(action: Job | Flow, secrets: Secrets): void {
  for (const [name, value] of action.secrets ?? []) secrets.declare(name, value);
  const env = action.kind === 'job' ? action.work.env : undefined;
  for (const name in env) if (secrets.variables.has(name)) secrets.declare(name, env[name] ?? undefined);
}

export class Task implements Ready, Scope {
  readonly id: number;
  readonly name: string;
  readonly estimateMs: number | undefined;
  priority = 0;
  admitted = false;
  outcome: StepOutcome | undefined;
  /** Its ancestors' until it ends, and then its own too. */
  lineage: Lineage = NO_LINEAGE;
  uncertain = false;
  /** See StepEnd. */
  native: string | undefined;
  readyAt = 0;
  private state: 'waiting' | 'ready' | 'begun' | 'ended' = 'waiting';
  private activity: Activity = 'neither';
  private ancestorFailed = false;
  private begunAt: number | undefined;
  private ownView: StepView | undefined;
  private scopeReads: Set<string> | undefined;
  private execution: Execution | undefined;

  /** A barrier between phases has no `step`. */
  constructor(
    readonly plan: PlanRun,
    readonly node: number,
    readonly step: Step | undefined,
  ) {
    this.id = step ? plan.session.stepCount++ : -1;
    this.name = step ? plan.around.fullName(step.name) : '';
    this.estimateMs = plan.session.settings.store.estimateMs(this.name);
  }

  get outerOrder(): readonly number[] {
    return this.plan.order;
  }

  get fails(): boolean {
    return this.outcome?.status === 'failed' && !this.step?.allowFailure;
  }

  get hasBegun(): boolean {
    return this.begunAt !== undefined && !this.execution?.isWaiting;
  }

  get fresh(): boolean {
    return this.plan.around.fresh || this.step?.fresh === true;
  }

  get view(): StepView {
    this.ownView ??= this.plan.ledger.view(this.node);
    return this.ownView;
  }

  get context(): Fields {
    this.scopeReads ??= new Set();
    return borrow(this.view, (key) => this.scopeReads?.add(key));
  }

  get env(): Env | undefined {
    return this.plan.around.env;
  }

  get startedAt(): number {
    return this.plan.session.startedAt;
  }

  ancestor(name: string): StepOutcome | undefined {
    const { graph, tasks, around } = this.plan;
    const node = graph.nodeOf(name);
    return node !== undefined && graph.isAncestor(node, this.node) ? tasks[node]!.outcome : around.outer.ancestor(name);
  }

  ancestors(): string[] {
    const { graph, around } = this.plan;
    const own = graph.steps.flatMap((step, node) => (step && graph.isAncestor(node, this.node) ? [step.name] : []));
    return [...new Set([...around.outer.ancestors(), ...own])];
  }

  setActivity(activity: Activity): void {
    for (const limit of this.plan.around.limits) limit.note(this.activity, activity);
    this.activity = activity;
  }

  /** Whether `other`, in whatever plan, is sure to end before this begins. */
  follows(other: Task): boolean {
    for (let a: Task | undefined = this; a; a = a.plan.around.owner) {
      for (let b: Task | undefined = other; b; b = b.plan.around.owner) {
        if (a.plan === b.plan) return a.plan.graph.isAncestor(b.node, a.node);
        if (a.plan.around.owner === b.plan.around.owner) return a.plan.around.sequence > b.plan.around.sequence;
      }
    }
    return false;
  }

  /** Its dependencies are done. Returns false if that settles it without running. */
  becomeReady(): boolean {
    const { graph, tasks, around, session, ledger } = this.plan;
    const dependencies = graph.dependencies[this.node]!.map((node) => tasks[node]!);
    const lineages = dependencies.map((task) => task.lineage);
    this.state = 'ready';
    this.readyAt = session.now();
    this.lineage = lineages.length > 1 ? session.settings.store.join(lineages) : (lineages[0] ?? around.lineage);
    this.uncertain = around.uncertain || dependencies.some((task) => task.uncertain);
    this.ancestorFailed = dependencies.some((task) => task.ancestorFailed || task.fails);
    const when = this.step?.when ?? 'success';
    if (!this.step) this.end({ status: 'skipped' });
    else if ((this.ancestorFailed && when === 'success') || ledger.races.taints(this.node)) {
      this.end({ status: 'blocked' });
    } else if (this.plan.cancelled && !this.survivesCancel()) this.end({ status: 'cancelled' });
    else if (when === 'failure' && !this.ancestorFailed && !around.afterFailure) this.end({ status: 'skipped' });
    else this.setActivity('queued');
    return !this.outcome;
  }

  begin(): void {
    if (this.state !== 'ready' || !this.step) return;
    const { session, around } = this.plan;
    this.state = 'begun';
    this.begunAt = session.now();
    if (around.kept?.has(this.step.name)) {
      this.keepLast();
      return;
    }
    let action: Action;
    try {
      action = this.step.prepare(this);
    } catch (thrown) {
      // In a dry run, the value that it lacks may be one that an earlier step would have made.
      this.end(this.uncertain ? { status: 'succeeded' } : { status: 'failed', error: errorOf(thrown) });
      return;
    }
    if (action.kind === 'job' || action.kind === 'flow') {
      declareSecrets(action, session.secrets);
      if (action.kind === 'flow') this.setActivity('neither');
      this.execution = new Execution(this, around.env ? inherit(action, around.env) : action);
      void this.execution.run();
      return;
    }
    const status = action.kind === 'skip' ? 'skipped' : 'succeeded';
    if (!action.files) {
      this.end({ status });
      return;
    }
    session.dispatcher.think(1);
    void session.settings.store
      .pass(this.lineage, action.files)
      .then(
        (lineage) => this.end({ status, lineage }),
        (thrown: unknown) => this.end({ status: 'failed', error: errorOf(thrown) }),
      )
      .then(() => session.dispatcher.think(-1));
  }

  cancel(force: boolean): void {
    if (this.state === 'waiting' || this.state === 'ended' || this.survivesCancel()) return;
    if (this.state === 'ready') this.end({ status: 'cancelled' });
    else this.execution?.cancel(force);
  }

  end(ending: Ending): void {
    const { session } = this.plan;
    const { status, reused, args, result, native, error, exitCode, worker, inner } = ending;
    const time = session.now();
    this.state = 'ended';
    this.native = native;
    this.setActivity('neither');
    if (!this.step?.incidental) this.lineage = ending.lineage ?? this.lineage;
    this.uncertain ||= ending.uncertain === true;
    this.outcome = {
      name: this.step?.name ?? '',
      status,
      result,
      error: error ?? null,
      exitCode: exitCode ?? null,
      attempts: ending.attempts ?? 0,
      durationMs: time - (this.begunAt ?? time),
      timedOut: ending.timedOut === true,
    };
    if (this.step) {
      const all = inner ? [...inner.flatMap((effect) => effect.changes), ...(ending.changes ?? [])] : ending.changes;
      const changes = all?.length ? all : undefined;
      const step = this.id;
      const reads = this.scopeReads ? [...new Set([...this.scopeReads, ...(ending.reads ?? [])])] : ending.reads;
      // The journal gets them masked, and masked values must never be reused.
      const masked = holdsSecret({ result, native, changes }, session.secrets);
      const receipt = masked ? { key: {}, generation: 0, ...ending.receipt, spoiled: true } : ending.receipt;
      session.emit({
        type: 'step-end',
        step,
        time,
        status,
        reused,
        args,
        result,
        native,
        changes,
        reads: reads?.length ? reads : undefined,
        error,
        exitCode,
        receipt,
        worker,
      });
      this.commit(ending, reads);
    }
    this.ownView = this.scopeReads = this.execution = undefined;
    this.plan.ended(this);
  }

  private survivesCancel(): boolean {
    return !this.plan.forced && this.step?.survivesCancel?.(this) === true;
  }

  private commit({ changes = [], inner = [] }: Ending, read: readonly string[] = []): void {
    if (changes.length + read.length + inner.length === 0) return;
    const changed = new Set(changes.map((change) => change.key));
    const missed = read.filter((key) => !changed.has(key) && !this.view.version(key)?.exists);
    if (changes.length + missed.length + inner.length === 0) return;
    this.plan.ledger.commit(this.view, [...inner, { step: this.name, changes, missed }]);
  }

  private keepLast(): void {
    const { session } = this.plan;
    const last = session.settings.store.last(this.name);
    if (last) {
      this.end({ ...last, status: 'succeeded', reused: 'resume' });
      return;
    }
    session.warn(`the last run has no values from ${this.name}`);
    this.end({ status: 'skipped' });
  }
}

// One step in one run. It has one state, which `transition` alone changes.

import {
  type Action,
  type Effect,
  type EndReason,
  errorOf,
  type Files,
  holdsSecret,
  type Keep,
  type StateSpan,
  type Step,
  type StepEnd,
  type StepOutcome,
} from '@orch/core';
import type { Hold } from './admission.js';
import type { Ready } from './dispatcher.js';
import type { PlanRun } from './plan-run.js';
import { type Lineage, NO_LINEAGE, type Position } from './reuse.js';
import type { RunScope } from './run-scope.js';
import { failedServiceOf, type Service, StepServices, servicesAbove } from './service.js';
import { settle } from './settle.js';
import { StepScope } from './step-scope.js';
import { activityOf, type Cancel, ENDED, type Owned, READY, type StepRunState, WAITING } from './step-state.js';

export interface Ending extends Omit<StepEnd, 'type' | 'step' | 'time' | 'states'> {
  reason: EndReason;
  /** Those of the steps inside it, which come before its own `changes`. */
  inner?: readonly Effect[];
  whole?: StepOutcome['whole'];
  lineage?: Lineage;
  uncertain?: boolean;
}

const NONE: readonly StepRun[] = [];

export class StepRun implements Ready, Position {
  readonly id: number;
  readonly name: string;
  readonly estimateMs: number | undefined;
  priority = 0;
  /** They pass on their failure, lineage and uncertainty. */
  dependencies = NONE;
  /** Those of them that do not pass on their files. */
  orderOnly = NONE;
  /** Its ancestors' until it ends, and then its own too. */
  lineage: Lineage = NO_LINEAGE;
  uncertain = false;
  ancestorFailed = false;
  readyAt = 0;
  attempts = 0;
  /** Set once it has been told to stop. A state that cannot be stopped finds it afterwards. */
  cancelledBy: Cancel | undefined;
  /** See StepEnd. */
  native: string | undefined;
  /** Set once its dependents may go on, which for a service is before it ends. */
  outcome: StepOutcome | undefined;
  /** Set if it is one. */
  service: Service | undefined;
  ownServices: StepServices | undefined;
  /** See Attempt. */
  locks: string | undefined;
  private current = WAITING;
  private since: number;
  private spans: StateSpan[] | undefined;
  private begunAt: number | undefined;
  private tested = false;
  /** What it holds in every state: its share of the plan's `maxParallel`, and its lock. */
  private lasting: Hold[] | undefined;
  private ownScope: StepScope | undefined;

  /** A barrier between phases has no `step`. */
  constructor(
    readonly plan: PlanRun,
    readonly node: number,
    readonly step: Step | undefined,
    plannedAt: number,
  ) {
    this.id = step ? plan.run.stepCount++ : -1;
    this.name = step ? plan.scope.fullName(step.name) : '';
    this.estimateMs = plan.run.settings.estimateMs?.(this.name);
    this.since = plannedAt;
    this.locks = plan.scope.locks;
  }

  get run(): RunScope {
    return this.plan.run;
  }

  get state(): StepRunState {
    return this.current;
  }

  get hold(): Hold | undefined {
    return (this.current as Owned).hold;
  }

  get services(): StepServices {
    this.ownServices ??= new StepServices();
    return this.ownServices;
  }

  get isReady(): boolean {
    return this.current.name === 'ready';
  }

  /** Whether it has run anything, if only a test. */
  get hasStarted(): boolean {
    return this.attempts > 0 || this.tested;
  }

  get outerOrder(): readonly number[] {
    return this.plan.order;
  }

  get fails(): boolean {
    return this.outcome?.status === 'failed' && !this.step?.allowFailure;
  }

  get fresh(): boolean {
    return this.step?.fresh === true || this.plan.scope.owner?.fresh === true;
  }

  get scope(): StepScope {
    this.ownScope ??= new StepScope(this);
    return this.ownScope;
  }

  follows(other: Position): boolean {
    for (let a: StepRun | undefined = this; a; a = a.plan.scope.owner) {
      for (let b = other as StepRun | undefined; b; b = b.plan.scope.owner) {
        const [mine, theirs] = [a.plan, b.plan];
        if (mine.ledger === theirs.ledger) return mine.ledger.graph.isAncestor(theirs.placeOf(b), mine.placeOf(a));
        if (mine.scope.owner === theirs.scope.owner) return mine.scope.sequence > theirs.scope.sequence;
      }
    }
    return false;
  }

  transition(next: StepRunState, time?: number): void {
    const last = this.current;
    this.current = next;
    this.tested ||= next.name === 'testing';
    if (next.name !== last.name || next.name === 'queued') this.noteSpan(last, time ?? this.run.now());
    const { request, limit, hold }: Owned = last;
    const kept: Owned = next;
    request?.withdraw();
    if (limit !== kept.limit) limit?.cancel();
    if (hold !== kept.hold) hold?.release();
    if (next === ENDED && this.lasting) for (const each of this.lasting) each.release();
    for (const around of this.plan.scope.limits) around.note(activityOf(last), activityOf(next));
  }

  holdUntilEnd(hold: Hold): void {
    this.lasting = [...(this.lasting ?? []), hold];
  }

  /** Waits, holding nothing, for something other than resources, or until it is cancelled. */
  queue(waitsFor: string, done: Promise<unknown>): Promise<void> {
    return new Promise((resolve) => {
      const stop = (): void => {
        if (this.current === state) this.transition({ name: 'checking', hold: this.run.dispatcher.reserve(this) });
        resolve();
      };
      const state: StepRunState = { name: 'queued', waitsFor, stop };
      this.transition(state);
      void done.then(stop);
    });
  }

  /** All that it waits for is done. It gets ready, unless that settles it. */
  becomeReady(): void {
    const { plan, dependencies, step } = this;
    const { scope } = plan;
    const orderOnly = this.orderOnly.length > 0 ? new Set(this.orderOnly) : undefined;
    const own = dependencies.map((other) => (orderOnly?.has(other) ? { ...other.lineage, files: '' } : other.lineage));
    // Steps of its own plan have what the plan inherits already.
    const lineages = !orderOnly && dependencies.some((other) => other.plan === plan) ? own : own.concat(scope.lineage);
    this.readyAt = this.run.now();
    this.lineage = lineages.length > 1 ? this.run.settings.reuse.join(lineages) : lineages[0]!;
    this.uncertain ||= scope.uncertain || dependencies.some((other) => other.uncertain);
    for (const other of dependencies) {
      if (!other.blocks(this)) continue;
      this.ancestorFailed = true;
      // What an instance is linked to is an ancestor of its whole fan-out.
      if (scope.isFanOut && other.plan !== plan) scope.owner!.ancestorFailed = true;
    }
    const when = step?.when ?? 'success';
    this.ancestorFailed ||=
      when === 'success' ? failedServiceOf(this) !== undefined : servicesAbove(this).some(({ blocks }) => blocks);
    const cancel = plan.cancelledBy;
    if (!step) this.end({ status: 'skipped', reason: 'gathered' });
    else if (this.ancestorFailed && when === 'success') this.end({ status: 'blocked', reason: 'ancestor-failed' });
    else if (plan.ledger.races.taints(plan.placeOf(this))) this.end({ status: 'blocked', reason: 'race' });
    else if (cancel && !this.survives(cancel)) this.end({ status: 'cancelled', reason: cancel.reason });
    else if (when === 'failure' && !this.ancestorFailed && !scope.afterFailure) {
      this.end({ status: 'skipped', reason: 'no-failure' });
    } else this.awaitTurn();
  }

  begin(): void {
    const { run } = this;
    this.begunAt = run.now();
    this.transition({ name: 'checking', hold: run.dispatcher.reserve(this) }, this.begunAt);
    let action: Action;
    try {
      action = this.step!.prepare(this.scope);
    } catch (thrown) {
      this.endInvalid(thrown);
      return;
    }
    if (action.kind === 'job') this.plan.links?.finish(this);
    if (action.kind === 'job' || action.kind === 'flow') void settle(this, action);
    else if (action.kind === 'keep') this.keepLast(action);
    else if (action.kind === 'skip') this.endIdle({ status: 'skipped', reason: 'condition' }, action.files);
    else this.endIdle({ status: 'succeeded', reason: 'gathered' }, action.files);
  }

  cancel(cancel: Cancel): void {
    if (this.current === WAITING || this.current === ENDED || this.survives(cancel)) return;
    if (this.service) this.service.cancel(cancel);
    else this.halt(cancel);
  }

  /** Stops it now, whatever it is. */
  halt(cancel: Cancel): void {
    const state = this.current;
    if (!this.cancelledBy?.failure) this.cancelledBy = cancel;
    switch (state.name) {
      case 'ready':
        this.end({ status: 'cancelled', reason: cancel.reason });
        return;
      case 'fetching':
      case 'queued':
      case 'testing':
      case 'running':
      case 'backoff':
      case 'idle':
      case 'serving':
        state.stop(cancel);
        return;
      case 'checking':
      case 'restoring':
      case 'recording':
      case 'waiting':
      case 'ended':
        return;
      default:
        state satisfies never;
    }
  }

  /** In a dry run, the value that it lacks may be one that an earlier step would have made. */
  endInvalid(thrown: unknown): void {
    if (this.uncertain) this.end({ status: 'succeeded', reason: 'dry-run' });
    else this.end({ status: 'failed', reason: 'invalid', error: errorOf(thrown) });
  }

  /** Lets its dependents go on before it has ended, as a service does. */
  release(ending: Ending): void {
    for (const each of this.lasting ?? []) each.release();
    this.lasting = undefined;
    this.conclude(ending, this.run.now());
    this.commit(ending);
    this.plan.released(this);
  }

  end(ending: Ending): void {
    const { status, reason, reused, args, result, native, error, exitCode, worker, inner } = ending;
    const { run, step } = this;
    const time = run.now();
    const wasReleased = this.outcome !== undefined;
    this.transition(ENDED, time);
    this.conclude(ending, time);
    if (step) {
      const all = inner ? [...inner.flatMap((effect) => effect.changes), ...(ending.changes ?? [])] : ending.changes;
      const changes = all?.length ? all : undefined;
      const reads = this.readsOf(ending);
      // The journal gets them masked, and masked values must never be reused.
      const masked = holdsSecret({ result, native, changes }, run.secrets);
      const receipt = masked ? { key: {}, generation: 0, ...ending.receipt, spoiled: true } : ending.receipt;
      run.emit({
        type: 'step-end',
        step: this.id,
        time,
        status,
        reason,
        states: this.spans,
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
        usage: ending.usage,
      });
      if (!wasReleased) this.commit(ending);
    }
    this.ownScope = this.spans = this.lasting = undefined;
    this.dependencies = this.orderOnly = NONE;
    this.plan.ended(this, wasReleased);
  }

  private conclude(ending: Ending, time: number): void {
    this.outcome = {
      name: this.step?.name ?? '',
      status: ending.status,
      result: ending.result,
      whole: ending.whole ?? (ending.native ? [{ op: 'set', value: ending.result, native: ending.native }] : undefined),
      error: ending.error ?? null,
      exitCode: ending.exitCode ?? null,
      attempts: this.attempts,
      durationMs: time - (this.begunAt ?? time),
      timedOut: ending.reason === 'timed-out',
    };
    this.native = ending.native;
    if (!this.step?.incidental) this.lineage = ending.lineage ?? this.lineage;
    this.uncertain ||= ending.uncertain === true;
  }

  private readsOf({ reads }: Ending): readonly string[] | undefined {
    const own = this.ownScope?.reads;
    return own ? [...new Set([...own, ...(reads ?? [])])] : reads;
  }

  private blocks(dependent: StepRun): boolean {
    const { scope, cancelledBy } = this.plan;
    if (this.ancestorFailed) return true;
    if (dependent.plan === this.plan) return this.fails;
    // Its fan-out's `allowFailure` covers it, but not if a failure there kept it from starting.
    const isDrained = scope.onFailure === 'drain' && cancelledBy?.reason === 'other-failed';
    return this.fails ? !scope.owner!.step!.allowFailure : isDrained && this.outcome?.status === 'cancelled';
  }

  private survives({ force }: Cancel): boolean {
    return !force && this.step?.survivesCancel?.(this.scope) === true;
  }

  private awaitTurn(): void {
    const { dispatcher } = this.run;
    const request = this.plan.requestSlot(this, (slot) => {
      this.holdUntilEnd(slot);
      this.noteSpan(this.current, this.run.now());
      this.transition(READY);
      dispatcher.add(this);
    });
    this.transition(request ? { name: 'ready', request } : READY, this.readyAt);
    if (!request) dispatcher.add(this);
  }

  private noteSpan(state: StepRunState, time: number): void {
    const ms = Math.round(time - this.since);
    this.since = time;
    if (ms === 0 || state.name === 'ended') return;
    const waitedFor = (state as Owned).request?.waitedFor ?? (state.name === 'queued' ? state.waitsFor : undefined);
    const span: StateSpan = waitedFor === undefined ? [state.name, ms] : [state.name, ms, waitedFor];
    // A pushed list would reserve room for many more.
    this.spans = this.spans ? this.spans.concat([span]) : [span];
  }

  private commit(ending: Ending): void {
    const { changes = [], inner = [] } = ending;
    const read = this.readsOf(ending) ?? [];
    // Instances that others can link to are in the ledger already.
    const uncommitted = this.plan.links?.hasAdded(this) ? [] : inner;
    if (changes.length + read.length + uncommitted.length === 0) return;
    const { view } = this.scope;
    const changed = new Set(changes.map((change) => change.key));
    const missed = read.filter((key) => !changed.has(key) && !view.version(key)?.exists);
    if (changes.length + missed.length + uncommitted.length === 0) return;
    this.plan.ledger.commit(view, [...uncommitted, { step: this.name, changes, missed }]);
  }

  private endIdle(ending: Ending, files: Files | undefined): void {
    if (!files) {
      this.end(ending);
      return;
    }
    void this.run.settings.reuse.pass(this.lineage, files).then(
      (lineage) => this.end({ ...ending, lineage }),
      (thrown: unknown) => this.end({ status: 'failed', reason: 'invalid', error: errorOf(thrown) }),
    );
  }

  private keepLast({ quiet }: Keep): void {
    const last = this.run.settings.reuse.last(this.name);
    if (!last && !quiet) this.run.warn(`the last run has no values from ${this.name}`);
    this.end(
      last ? { ...last, status: 'succeeded', reason: 'kept', reused: 'resume' } : { status: 'skipped', reason: 'kept' },
    );
  }
}

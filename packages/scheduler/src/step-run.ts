// One step in one run. It has one state, which `transition` alone changes.

import { type Action, errorOf, type Files, type Step, type StepOutcome } from '@orch/core';
import type { Hold } from './admission.js';
import { endingUnbegun, inheritFromAncestors } from './ancestors.js';
import type { Ready } from './dispatcher.js';
import { commit, type Ending, endEventOf, keptEnding, outcomeOf } from './ending.js';
import type { PlanRun } from './plan-run.js';
import { type Lineage, NO_LINEAGE, type Position } from './reuse.js';
import type { RunScope } from './run-scope.js';
import { type Service, StepServices } from './service.js';
import { settle } from './settle.js';
import { StateTimes } from './state-times.js';
import { StepScope } from './step-scope.js';
import { activityOf, type Cancel, ENDED, type Owned, READY, type StepRunState, WAITING } from './step-state.js';

const NONE: readonly StepRun[] = [];

export class StepRun implements Ready, Position {
  readonly id: number;
  readonly name: string;
  readonly estimateMs: number | undefined;
  // These two are set later. Were they to start as integers, V8 would rebuild each step as they got a fraction.
  priority = Number.NaN;
  readyAt = Number.NaN;
  /** They pass on their failure, lineage and uncertainty. */
  dependencies = NONE;
  /** Those of them that do not pass on their files. */
  orderOnly = NONE;
  /** Its ancestors' until it ends, and then its own too. */
  lineage: Lineage = NO_LINEAGE;
  uncertain = false;
  ancestorFailed = false;
  attempts = 0;
  /** See StepEnd. */
  isPartial: true | undefined;
  /** Whether it has run anything, if only a test. Opening a flow does not count, but what runs inside it does. */
  hasStarted = false;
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
  private readonly times: StateTimes;
  private begunAt: number | undefined;
  /** What it holds in every state: its share of the plan's `maxParallel`, and its lock. */
  private lasting: Hold[] | undefined;
  private ownScope: StepScope | undefined;
  private onEnd: (() => void) | undefined;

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
    this.times = new StateTimes(plannedAt);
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

  /** The context keys that its expressions have read. */
  get keysRead(): ReadonlySet<string> | undefined {
    return this.ownScope?.reads;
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
    if (next.name === 'testing' || next.name === 'backoff') this.noteStart();
    if (next.name !== last.name || next.name === 'queued') this.times.note(last, time ?? this.run.now());
    const { request, limit, hold }: Owned = last;
    const kept: Owned = next;
    request?.withdraw();
    if (limit !== kept.limit) limit?.cancel();
    if (hold !== kept.hold) hold?.release();
    if (next === ENDED && this.lasting) for (const each of this.lasting) each.release();
    for (const around of this.plan.scope.limits) around.note(activityOf(last), activityOf(next));
  }

  noteStart(): void {
    for (let at: StepRun | undefined = this; at && !at.hasStarted; at = at.plan.scope.owner) at.hasStarted = true;
  }

  holdUntilEnd(hold: Hold): void {
    this.lasting = [...(this.lasting ?? []), hold];
  }

  /** Moves on to a state in which reuse is at work, with what it holds, or else with a reservation. */
  enter(name: 'checking' | 'restoring' | 'recording'): void {
    this.transition({ name, hold: this.hold ?? this.run.dispatcher.reserve(this) });
  }

  /** Stays in a state that holds nothing until its `stop` is called, as cancelling does. It is then `checking`. */
  waitIn(stateWith: (stop: () => void) => StepRunState): Promise<void> {
    return new Promise((resolve) => {
      const state = stateWith(() => {
        if (this.current === state) this.enter('checking');
        resolve();
      });
      this.transition(state);
    });
  }

  /** Waits for something other than resources. */
  queue(waitsFor: string, done: Promise<unknown>): Promise<void> {
    return this.waitIn((stop) => {
      void done.then(stop);
      return { name: 'queued', waitsFor, stop };
    });
  }

  /** For the one step that waits for its end without depending on it. */
  ended(): Promise<void> {
    return new Promise((resolve) => {
      if (this.outcome) resolve();
      else this.onEnd = resolve;
    });
  }

  /** All that it waits for is done. It gets ready, unless that settles it. */
  becomeReady(): void {
    this.readyAt = this.run.now();
    inheritFromAncestors(this);
    const ending = endingUnbegun(this);
    if (ending) this.end(ending);
    else this.awaitTurn();
  }

  begin(): void {
    const { run } = this;
    this.begunAt = run.now();
    this.transition({ name: 'checking', hold: run.dispatcher.reserve(this) }, this.begunAt);
    let action: Action;
    try {
      action = this.step!.prepare(this.scope);
      if (action.kind === 'keep' && action.ifPartial && run.settings.reuse.last(this.name)?.partial)
        action = action.ifPartial();
    } catch (thrown) {
      this.endInvalid(thrown);
      return;
    }
    if (action.kind === 'job') this.plan.links?.finish(this);
    if (action.kind === 'job' || action.kind === 'flow') void settle(this, action);
    else if (action.kind === 'keep') this.end(keptEnding(this, action.quiet));
    else if (action.kind === 'skip') this.endIdle({ status: 'skipped', reason: 'condition' }, action.files);
    else this.endIdle({ status: 'succeeded', reason: 'gathered' }, action.files);
  }

  /** Whether it has yet to run anything. Only the executor can tell that of a job in a batch, by handing it back. */
  withdraw(): boolean {
    const state = this.current;
    return !this.hasStarted && (!('withdraw' in state) || state.withdraw());
  }

  cancel(cancel: Cancel): void {
    if (this.current === WAITING || this.current === ENDED || this.survives(cancel)) return;
    if (this.service) this.service.cancel(cancel);
    else this.halt(cancel);
  }

  survives({ force }: Cancel): boolean {
    return !force && this.step?.survivesCancel?.(this.scope) === true;
  }

  /** Stops it now, whatever it is. */
  halt(cancel: Cancel): void {
    const state = this.current;
    if (!this.cancelledBy?.failure) this.cancelledBy = cancel;
    if (state.name === 'ready') this.end({ status: 'cancelled', reason: cancel.reason });
    else if ('stop' in state) state.stop(cancel);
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
    commit(this, ending);
    this.plan.released(this);
  }

  end(ending: Ending): void {
    const time = this.run.now();
    const wasReleased = this.outcome !== undefined;
    this.onEnd?.();
    this.transition(ENDED, time);
    this.conclude(ending, time);
    if (this.step) {
      this.run.emit(endEventOf(this, ending, time, this.times.take()));
      if (!wasReleased) commit(this, ending);
    }
    this.ownScope = this.lasting = undefined;
    this.dependencies = this.orderOnly = NONE;
    this.plan.ended(this, wasReleased);
  }

  private conclude(ending: Ending, time: number): void {
    this.outcome = outcomeOf(this, ending, time - (this.begunAt ?? time));
    this.native = ending.native;
    if (!this.step?.incidental) this.lineage = ending.lineage ?? this.lineage;
    this.uncertain ||= ending.uncertain === true;
  }

  private awaitTurn(): void {
    const { dispatcher } = this.run;
    const request = this.plan.requestSlot(this, (slot) => {
      this.holdUntilEnd(slot);
      this.times.note(this.current, this.run.now());
      this.transition(READY);
      dispatcher.add(this);
    });
    this.transition(request ? { name: 'ready', request } : READY, this.readyAt);
    if (!request) dispatcher.add(this);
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
}

// Runs one plan: tracks which of its steps are ready, and passes failure and cancelling along its edges.

import {
  type ContextView,
  type Effect,
  type Env,
  instanceNode,
  Ledger,
  listSome,
  type Phasing,
  type Plan,
  PlanGraph,
  type PlannedStep,
  type RaceLog,
  type Scope,
  type Step,
  type StepError,
} from '@orch/core';
import { Admission, type Hold, type Needs, type Request, Resource } from './admission.js';
import type { Rank } from './dispatcher.js';
import { Links } from './links.js';
import type { Lineage } from './reuse.js';
import type { RunScope } from './run-scope.js';
import { failedServiceOf, handOnServices, leaveServices, type Service } from './service.js';
import { StepRun } from './step-run.js';
import type { Cancel } from './step-state.js';
import type { TimeLimit } from './time-limit.js';

/** What a plan takes over from the flow that runs it. */
export interface PlanScope {
  owner: StepRun | undefined;
  /** Its steps are the owner's instances. */
  isFanOut: boolean;
  /** Its number among the owner's plans. Plans that may run beside each other have the same. */
  sequence: number;
  context: ContextView;
  env: Env | undefined;
  races: RaceLog;
  lineage: Lineage;
  /** In a dry run: something before it would run, so nothing can be said about reuse. */
  uncertain: boolean;
  firstPhase: number;
  depth: number;
  /** Nothing in it is taken over from the resumed run. */
  restarted: boolean;
  onFailure: 'continue' | 'drain' | 'cancel';
  /** It handles a failure, so its steps with `when: failure` run. */
  afterFailure: boolean;
  /** Those of the flows around it. */
  limits: readonly TimeLimit[];
  maxParallel: number | undefined;
  /** See Attempt. */
  locks: string | undefined;
  fullName(name: string): string;
  /** Knows the steps that ended before the plan began. */
  outer: Pick<Scope, 'ancestor' | 'ancestors' | 'failures' | 'runId'>;
}

/** Without earlier runs to go by, the longest path is the one with the most steps. */
const DEFAULT_WEIGHT_MS = 1000;
const OTHER_FAILED: Cancel = { reason: 'other-failed', force: false };
/** A flow in which nothing has run has nothing to clean up. */
const NEVER_STARTED: Cancel = { ...OTHER_FAILED, force: true };

export class PlanRun {
  readonly graph: PlanGraph<Step>;
  /** The instances of a fan-out with links share that of the plan around them. */
  readonly ledger: Ledger;
  readonly order: readonly number[];
  /** By node. */
  readonly steps: StepRun[];
  /** Absent unless one of its own steps has links. */
  readonly links: Links | undefined;
  /** Those that its steps take part in, as steps or as instances. */
  readonly linksAround: Links | undefined;
  cancelledBy: Cancel | undefined;
  /** By node: how many things it waits for, and the steps, of any plan, that wait for it. */
  private readonly waitingFor: Int32Array;
  private readonly dependents: (StepRun[] | undefined)[];
  private readonly slots: { admission: Admission<Rank>; needs: Needs } | undefined;
  /** Steps that wait for nothing more. A list in place of recursion, which a long blocked chain would overflow. */
  private readonly unblocked: StepRun[] = [];
  private unreleased: number;
  private unfinished: number;
  private whenFinished: (() => void) | undefined;
  private depended: Set<number> | undefined;
  private releasing = false;

  constructor(
    readonly run: RunScope,
    readonly plan: Plan,
    readonly scope: PlanScope,
    /** Called when its steps have ended, or for a fan-out, when all that remain are services. */
    private readonly onEnd: () => void,
  ) {
    const { owner, isFanOut, maxParallel } = scope;
    const phasing: Phasing = !run.settings.phased ? 'none' : isFanOut ? 'order' : 'ancestors';
    const graph = new PlanGraph(plan, phasing);
    const shared = isFanOut && owner?.plan.links?.isShared(owner) ? owner.plan : undefined;
    const now = run.now();
    this.graph = graph;
    this.links = graph.links.size > 0 ? new Links(this) : undefined;
    this.linksAround = this.links ?? shared?.links;
    this.ledger = shared?.ledger ?? new Ledger(this.links?.graph ?? graph, scope.context, scope.races);
    this.order = owner ? [...owner.outerOrder, owner.node] : [];
    this.waitingFor = new Int32Array(graph.size);
    this.dependents = new Array(graph.size);
    this.unreleased = this.unfinished = graph.size;
    this.steps = graph.steps.map((step, node) => new StepRun(this, node, step, now));
    if (maxParallel) {
      const needs: Needs = [[new Resource('max_parallel', maxParallel), 1]];
      // It is served after each release, when all that has become ready has asked.
      this.slots = { admission: new Admission(run.dispatcher.before, () => {}), needs };
    }
    const remaining = graph.remaining((node) => this.steps[node]!.estimateMs ?? DEFAULT_WEIGHT_MS);
    const beyond = owner ? owner.priority - (owner.estimateMs ?? DEFAULT_WEIGHT_MS) : 0;
    // By the longest path, every instance would have begun before the first could reach its failure.
    const common = owner && isInDrainable(owner) ? owner.priority : undefined;
    for (const step of this.steps) {
      const [dependencies, barrier] = [graph.dependencies[step.node]!, graph.barriers.get(step.node)];
      step.priority = common ?? beyond + remaining[step.node]!;
      if (dependencies.length > 0) step.dependencies = dependencies.map((node) => this.steps[node]!);
      if (step.step?.after?.length) step.orderOnly = step.step.after.flatMap((name) => this.stepNamed(name) ?? []);
      for (const dependency of step.dependencies) this.waitFor(step, dependency);
      if (barrier !== undefined) this.waitFor(step, this.steps[barrier]!);
      this.waitingFor[step.node]! += graph.links.get(step.node)?.length ?? 0;
    }
  }

  private get sharesLedger(): boolean {
    return this.linksAround !== this.links;
  }

  /** A step's node in the ledger. */
  placeOf({ node }: StepRun): number {
    return this.sharesLedger ? instanceNode(this.scope.owner!.node, node) : node;
  }

  stepNamed(name: string): StepRun | undefined {
    return this.steps[this.graph.nodeOf(name) ?? -1];
  }

  /** Throws StepFailure, before anything has happened, if an instance cannot be linked. */
  start(): void {
    const linked = this.sharesLedger ? this.linksAround!.add(this) : undefined;
    const steps = this.steps.filter(({ step }) => step).map((step) => this.describe(step, linked?.get(step)));
    if (steps.length > 0) this.run.emit({ type: 'plan', parent: this.scope.owner?.id, steps });
    if (linked) this.linksAround!.listed(this.scope.owner!);
    if (steps.length === 0) this.onEnd();
    for (const step of this.steps) if (this.waitingFor[step.node] === 0) this.unblocked.push(step);
    this.release();
  }

  cancel(cancel: Cancel): void {
    if (!this.cancelledBy?.force) this.cancelledBy = cancel;
    for (const step of this.steps) step.cancel(this.cancelledBy);
  }

  /** Makes one of its steps wait for the end of a step of any plan. */
  waitFor(step: StepRun, other: StepRun): void {
    if (other.outcome) return;
    const { dependents } = other.plan;
    this.waitingFor[step.node]!++;
    if (dependents[other.node]) dependents[other.node]!.push(step);
    else dependents[other.node] = [step];
  }

  waitingOn({ node }: StepRun): readonly StepRun[] {
    return this.dependents[node] ?? [];
  }

  /** One thing that its step was waiting for has happened. Call `release` afterwards. */
  countDown(step: StepRun): void {
    if (--this.waitingFor[step.node]! === 0) this.unblocked.push(step);
  }

  /** Undefined if the plan has no limit. */
  requestSlot(step: StepRun, grant: (slot: Hold) => void): Request | undefined {
    return this.slots?.admission.request(this.slots.needs, step, grant);
  }

  /** Called by a step as it ends. */
  ended(step: StepRun, wasReleased: boolean): void {
    const { onFailure, owner } = this.scope;
    // Even one that could not be prepared calls for the flow's handlers.
    if (step.fails) owner?.noteStart();
    if (step.fails && !this.cancelledBy && onFailure === 'cancel') this.cancel(OTHER_FAILED);
    if (step.fails && !this.cancelledBy && onFailure === 'drain') this.drain();
    this.unfinished--;
    const isLast = this.unfinished === 0;
    if (!wasReleased) this.released(step);
    else this.release();
    if (this.run.hasServices) leaveServices(step);
    if (isLast && !this.scope.isFanOut) this.onEnd();
    if (isLast) this.whenFinished?.();
  }

  /** Undefined if no service of it is left. */
  finished(): Promise<void> | undefined {
    if (this.unfinished === 0) return undefined;
    return new Promise((resolve) => {
      this.whenFinished = resolve;
    });
  }

  hasWholeDependents({ node }: StepRun): boolean {
    const { steps, dependencies } = this.graph;
    this.depended ??= new Set(dependencies.flatMap((nodes, dependent) => (steps[dependent] ? nodes : [])));
    return this.depended.has(node);
  }

  /** The step's dependents need no longer wait for it. */
  released(step: StepRun): void {
    if (this.run.hasServices) handOnServices(step, this.dependents[step.node] ?? []);
    this.links?.listed(step);
    for (const dependent of this.dependents[step.node] ?? []) {
      dependent.plan.countDown(dependent);
      if (dependent.plan !== this) dependent.plan.release();
    }
    this.dependents[step.node] = undefined;
    this.release();
    if (--this.unreleased === 0 && this.scope.isFanOut) this.onEnd();
  }

  release(): void {
    if (this.releasing) return;
    this.releasing = true;
    for (let i = 0; i < this.unblocked.length; i++) {
      const step = this.unblocked[i]!;
      const goesOn = this.links?.resolve(step) ?? true;
      if (goesOn && this.waitingFor[step.node] === 0) step.becomeReady();
    }
    this.unblocked.length = 0;
    this.releasing = false;
    this.slots?.admission.serve();
  }

  /** In plan order, or a fan-out's instances as it gave them. */
  members(): StepRun[] {
    if (this.scope.isFanOut) return Array.from(this.graph.nodeAt, (node) => this.steps[node]!);
    return this.steps.filter(({ step }) => step);
  }

  /** The steps' effects, less those on keys where an update was lost: nothing may run on such a value. */
  effects(): Effect[] {
    const { ledger, scope } = this;
    const { contested } = ledger.races;
    const effects = this.sharesLedger ? ledger.effects(scope.owner!.node - 1, scope.owner!.node) : ledger.effects();
    if (contested.size === 0) return effects;
    return effects.map((effect) => ({ ...effect, changes: effect.changes.filter(({ key }) => !contested.has(key)) }));
  }

  /** A service of the flow around it, whose failure has kept some of its steps from running. */
  blockingService(): Service | undefined {
    const { owner, isFanOut } = this.scope;
    const service = owner && !isFanOut ? failedServiceOf(owner) : undefined;
    return service && this.steps.some(({ outcome }) => outcome?.status === 'blocked') ? service : undefined;
  }

  error(): StepError | null {
    const failed = this.steps.filter((step) => step.fails);
    if (failed.length > 0) return { message: `${listSome(failed.map((step) => step.name))} failed` };
    const service = this.blockingService();
    if (service) return { message: service.failure };
    const [contested] = this.sharesLedger ? [] : this.ledger.races.contested;
    if (contested !== undefined) return { message: `an update of "${contested}" would be lost` };
    return this.steps.some((step) => step.outcome?.status === 'cancelled') ? { message: 'cancelled' } : null;
  }

  private drain(): void {
    this.cancelledBy = OTHER_FAILED;
    for (const step of this.steps) if (step.withdraw()) step.cancel(NEVER_STARTED);
  }

  private describe(
    { id, name, node, step, estimateMs, orderOnly }: StepRun,
    linkedTo: StepRun[] | undefined,
  ): PlannedStep {
    const dependsOn = step?.dependsOn?.map((other) => this.stepNamed(other)?.id).filter((other) => other !== undefined);
    return {
      id,
      name,
      phase: this.scope.firstPhase + this.graph.phase[node]!,
      dependsOn: dependsOn?.length ? dependsOn : undefined,
      linkedTo: linkedTo?.map((instance) => instance.id),
      after: orderOnly.length > 0 ? orderOnly.map((other) => other.id) : undefined,
      description: step?.description,
      allowFailure: step?.allowFailure || undefined,
      estimateMs,
    };
  }
}

/** Whether it is an instance of a fan-out that fails fast, or is inside one. */
function isInDrainable({ plan: { scope } }: StepRun): boolean {
  return scope.onFailure === 'drain' || (scope.owner !== undefined && isInDrainable(scope.owner));
}

// A service as its dependents see it. It starts when the first of them has to run, and stops when none is left.

import { type Env, StepFailure } from '@orch/core';
import type { Needs } from './admission.js';
import type { StepRun } from './step-run.js';
import type { Cancel } from './step-state.js';

const NOT_NEEDED: Cancel = { reason: 'not-needed', force: false };

export class Service {
  isWanted = false;
  isReady = false;
  /** It, or a service that depends on it, stays up once its dependents have ended. */
  isLasting = false;
  /** Set once it has ended while it was still needed. */
  hasFailed = false;
  /** The dependents that have got past waiting for it, and have not ended. */
  readonly users = new Set<StepRun>();
  /** The dependents that are waiting for it to be ready. */
  readonly awaitedBy = new Set<StepRun>();
  /** Resolves when it is ready, or never will be. */
  readonly settled: Promise<void>;
  /** What it holds for as long as it serves. */
  keeps: { needs: Needs; lock?: string } = { needs: [] };
  private settle!: () => void;
  private keepers = 0;
  private staysUp = false;
  private cancelledBy: Cancel | undefined;

  /** `digest` stands for its definition and files. `identity` also covers what its ancestors have made. */
  constructor(
    readonly step: StepRun,
    readonly digest: string,
    readonly identity: string,
    readonly env: Env | undefined,
  ) {
    this.settled = new Promise((resolve) => {
      this.settle = resolve;
    });
  }

  get name(): string {
    return this.step.name;
  }

  /** Whether its failure keeps its dependents from running. */
  get blocks(): boolean {
    const { step, plan } = this.step;
    const isAllowed = step?.allowFailure || (plan.scope.isFanOut && plan.scope.owner?.step?.allowFailure);
    return this.hasFailed && !isAllowed;
  }

  /** The error of a dependent that it has failed. */
  get failure(): string {
    return `the service ${this.name} ${this.isReady ? 'ended while it was needed' : 'failed before it was ready'}`;
  }

  keep(): void {
    this.keepers++;
  }

  drop(): void {
    if (--this.keepers === 0) this.step.halt(this.cancelledBy ?? NOT_NEEDED);
  }

  want(): void {
    if (this.isWanted) return;
    this.isWanted = true;
    // They start side by side, and a dry run can tell of them all.
    for (const service of servicesAbove(this.step)) service.want();
    const { state } = this.step;
    if (state.name === 'idle') state.stop();
  }

  wantFor(dependent: StepRun): void {
    if (!this.isReady) this.awaitedBy.add(dependent);
    this.want();
  }

  /** It starts now, and does not stop for lack of dependents. */
  stayUp(): void {
    this.staysUp = true;
    this.keep();
    this.want();
    for (const service of [this, ...servicesAbove(this.step)]) service.isLasting = true;
  }

  /** It still outlasts its dependents, which are being cancelled too. */
  cancel(cancel: Cancel): void {
    this.cancelledBy = cancel;
    this.letGo();
  }

  letGo(): void {
    if (!this.staysUp) return;
    this.staysUp = false;
    this.drop();
  }

  becomeReady(): void {
    this.isReady = true;
    this.awaitedBy.clear();
    this.step.run.deadlocks.addHolder(this);
    this.settle();
  }

  end(hasFailed: boolean): void {
    this.hasFailed = hasFailed;
    this.step.run.deadlocks.removeHolder(this);
    this.settle();
    if (!this.blocks) return;
    const { failure } = this;
    for (const user of this.users) {
      if (user.hasStarted || failedServiceOf(user)) user.halt({ reason: 'service-failed', force: false, failure });
    }
  }
}

/** Each service in it is kept from stopping. */
class KeptServices {
  readonly all = new Set<Service>();

  add(services: Iterable<Service>): void {
    for (const service of services) {
      if (this.all.has(service)) continue;
      this.all.add(service);
      service.keep();
    }
  }

  clear(): void {
    const services = [...this.all];
    this.all.clear();
    for (const service of services) service.drop();
  }
}

/** What one step has to do with services. */
export class StepServices {
  /** Those among its ancestors, less those of the flows around it. Kept until it ends. */
  readonly needed = new KeptServices();
  /** Its own, or its instances'. Kept until its dependents have them. */
  readonly offered = new KeptServices();
  /** Those of instances that it may yet be linked to. */
  readonly linkable = new KeptServices();
  /** What a dependent gets from it, once it has been released. */
  passed: readonly Service[] = [];

  keeps(service: Service): boolean {
    return [this.needed, this.offered, this.linkable].some(({ all }) => all.has(service));
  }
}

const NONE: readonly Service[] = [];

/** Every service among the step's ancestors. */
export function servicesAbove(step: StepRun): readonly Service[] {
  if (!step.run.hasServices) return NONE;
  const services = new Set<Service>();
  for (let at: StepRun | undefined = step; at; at = at.plan.scope.owner) {
    for (const service of at.ownServices?.needed.all ?? NONE) services.add(service);
  }
  return [...services];
}

/** One that keeps the step from running. What handles failures, and all inside it, runs without the services above it. */
export function failedServiceOf(step: StepRun): Service | undefined {
  if (!step.run.hasServices) return undefined;
  for (let at: StepRun | undefined = step; at; at = at.plan.scope.owner) {
    if ((at.step?.when ?? 'success') !== 'success') break;
    for (const service of at.ownServices?.needed.all ?? NONE) if (service.blocks) return service;
    if (at.plan.scope.afterFailure && !at.plan.scope.isFanOut) break;
  }
  return undefined;
}

/** Hands a released step's services to all that depends on it, or may come to. */
export function handOnServices(step: StepRun, dependents: readonly StepRun[]): void {
  const { owner, isFanOut } = step.plan.scope;
  const inherited = isFanOut ? owner?.ownServices?.needed.all : undefined;
  const own = step.ownServices;
  // A barrier between phases only makes steps wait.
  if (!step.step || !(own || inherited)) return;
  const passed = [...(inherited ?? NONE), ...(own?.needed.all ?? NONE), ...(own?.offered.all ?? NONE)];
  step.services.passed = passed;
  for (const dependent of dependents) if (dependent.step) dependent.services.needed.add(passed);
  if (isFanOut && owner) {
    if (owner.plan.hasWholeDependents(owner)) owner.services.offered.add(passed);
    for (const linker of owner.plan.links?.yetToLink(owner) ?? []) linker.services.linkable.add(passed);
  }
  step.services.offered.clear();
}

/** Starts the step's services, and waits for each in the way that is given. Resolves to why it cannot run, if so. */
export async function awaitServices(step: StepRun, wait: (service: Service) => unknown): Promise<string | undefined> {
  const services = servicesAbove(step);
  for (const service of services) service.wantFor(step);
  for (const service of services) if (!service.isReady && !service.hasFailed && !step.cancelledBy) await wait(service);
  for (const service of services) service.users.add(step);
  const failed = failedServiceOf(step);
  return failed && `the service ${failed.name} has failed`;
}

/** Throws StepFailure if the step would wait for ever, for what its own services hold. */
export function checkRoom(needs: Needs, services: readonly Service[]): void {
  for (const [resource, amount] of needs) {
    if (resource.kind !== 'other' || resource.isEstimate) continue;
    let left = resource.capacity;
    for (const { name, keeps, hasFailed } of services) {
      left -= hasFailed ? 0 : (keeps.needs.find(([kept]) => kept === resource)?.[1] ?? 0);
      if (left < amount)
        throw new StepFailure(`it needs ${amount} of "${resource.name}", which the service ${name} holds`);
    }
  }
}

/** Lets go of all that an ended step kept, so that a service stops only after those that depend on it. */
export function leaveServices(step: StepRun): void {
  for (const { users, awaitedBy } of servicesAbove(step)) {
    users.delete(step);
    awaitedBy.delete(step);
  }
  step.ownServices?.linkable.clear();
  step.ownServices?.needed.clear();
}

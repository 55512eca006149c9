// Fails a step that would wait for ever: a service holds what it needs, and cannot stop until that step has run.

import { StepFailure } from '@orch/core';
import { type Needs, SLACK } from './admission.js';
import type { RunScope } from './run-scope.js';
import type { Service } from './service.js';
import type { StepRun } from './step-run.js';

/** Whether a wait is hopeless changes with many events, so it is asked from time to time. */
const CHECK_EVERY_MS = 500;

interface Wait {
  needs: Needs;
  fail(failure: StepFailure): void;
}

export class Deadlocks {
  /** The ready services that hold something that others may need. */
  private readonly holders = new Set<Service>();
  private readonly waits = new Map<StepRun, Wait>();
  private cancelCheck: (() => void) | undefined;

  constructor(private readonly run: RunScope) {}

  /** Call `forget` when the wait is over. */
  watch(step: StepRun, needs: Needs, fail: Wait['fail']): void {
    if (!needs.some(isCounted)) return;
    this.waits.set(step, { needs, fail });
    this.update();
  }

  forget(step: StepRun): void {
    if (this.waits.delete(step)) this.update();
  }

  addHolder(service: Service): void {
    if (service.keeps.needs.some(isCounted)) this.holders.add(service);
    this.update();
  }

  removeHolder(service: Service): void {
    if (this.holders.delete(service)) this.update();
  }

  private update(): void {
    if (this.holders.size > 0 && this.waits.size > 0) {
      this.cancelCheck ??= this.run.settings.clock.after(CHECK_EVERY_MS, () => this.check());
      return;
    }
    this.cancelCheck?.();
    this.cancelCheck = undefined;
  }

  private check(): void {
    for (const [step, { needs, fail }] of this.waits) {
      const failure = this.failureOf(step, needs);
      if (failure) fail(new StepFailure(failure));
    }
    this.cancelCheck = undefined;
    this.update();
  }

  private failureOf(step: StepRun, needs: Needs): string | undefined {
    let waiting: Set<StepRun> | undefined;
    for (const [resource, amount] of needs.filter(isCounted)) {
      let left = resource.capacity;
      for (const service of this.holders) {
        const held = service.keeps.needs.find(([kept]) => kept === resource)?.[1];
        if (!held) continue;
        waiting ??= allWaitingFor(step);
        const keeper = [...waiting].find((other) => other.ownServices?.keeps(service));
        if (!keeper && !(service.isLasting && !this.run.settings.services)) continue;
        left -= held;
        if (left + SLACK >= amount) continue;
        const until = keeper ? `${keeper.name} has ended, which waits for ${step.name}` : 'Ctrl-C';
        return `it needs "${resource.name}", which the service ${service.name} holds until ${until}`;
      }
    }
    return undefined;
  }
}

function isCounted([resource]: Needs[number]): boolean {
  return resource.kind === 'other' && !resource.isEstimate;
}

/** The steps that cannot end before this one has run. */
function allWaitingFor(first: StepRun): Set<StepRun> {
  const found = new Set([first]);
  for (const step of found) {
    const { owner, isFanOut } = step.plan.scope;
    for (const other of step.plan.waitingOn(step)) found.add(other);
    for (const other of step.service?.awaitedBy ?? []) found.add(other);
    if (owner && !(isFanOut && step.outcome)) found.add(owner);
  }
  found.delete(first);
  return found;
}

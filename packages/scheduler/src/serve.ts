// Takes a service from its beginning to its end. Its dependents are released before it starts, as they may all be reused.

import type { Job } from '@orch/core';
import { attemptUntilDone, type Candidate, type Tried, test } from './attempt.js';
import type { Ending } from './ending.js';
import type { PlanRun } from './plan-run.js';
import type { StepFacts } from './reuse.js';
import { Service, servicesAbove } from './service.js';
import type { StepRun } from './step-run.js';

export async function serve(candidate: Candidate, job: Job, facts: StepFacts): Promise<Ending> {
  const { step } = candidate;
  const { run } = step;
  const unknown = { lineage: step.lineage, digest: '', identity: '' };
  const { lineage, digest, identity } = step.uncertain ? unknown : await run.settings.reuse.serve(facts);
  if (step.cancelledBy) return { status: 'cancelled', reason: step.cancelledBy.reason };
  const identities = servicesAbove(step).map((other) => other.identity);
  const service = new Service(step, digest, [identity, ...identities.sort()].join(), job.work.env);
  run.hasServices = true;
  step.service = service;
  step.services.offered.add([service]);
  if (staysUp(step)) {
    service.stayUp();
    warnOfWaiters(step);
  }
  await standBy(step, service, { status: 'succeeded', reason: 'ran', lineage });

  let ending: Ending = { status: 'skipped', reason: 'not-needed' };
  try {
    if (service.isWanted && run.settings.dryRun) ending = { status: 'succeeded', reason: 'dry-run' };
    else if (service.isWanted) {
      const unready = job.pretest && (await test(candidate, job.pretest, 'pretest-failed'));
      ending = endingOf(step, service, unready || (await attemptUntilDone(candidate, undefined)));
    }
    return ending;
  } catch (thrown) {
    ending = { status: 'failed', reason: 'invalid' };
    throw thrown;
  } finally {
    service.end(ending.status === 'failed' || ending.status === 'blocked');
  }
}

/** How a step ends whose service has failed. */
export function endingWithout(step: StepRun, failure: string): Ending {
  step.ancestorFailed ||= !step.hasStarted;
  if (step.hasStarted) return { status: 'failed', reason: 'service-failed', error: { message: failure } };
  return { status: 'blocked', reason: 'ancestor-failed' };
}

/** A fan-out of services lets its dependents go on, and ends when its instances have. */
export async function serveAll(
  step: StepRun,
  instances: PlanRun,
  finished: Promise<void>,
  ending: Ending,
): Promise<Ending> {
  step.transition({ name: 'serving', stop: (cancel) => instances.cancel(cancel) });
  step.release(ending);
  await finished;
  const error = instances.error();
  if (!error || ending.status !== 'succeeded') return ending;
  const cancel = instances.steps.some(({ fails }) => fails) ? undefined : instances.cancelledBy;
  return cancel ? { ...ending, status: 'cancelled', reason: cancel.reason } : { ...ending, status: 'failed', error };
}

/** Not in `finally`, where nothing could end it. */
function staysUp({ step, plan }: StepRun): boolean {
  const whole = plan.scope.isFanOut ? plan.scope.owner!.step : step;
  return step!.staysUp === true && !whole!.survivesCancel;
}

/** A nested pipeline ends only when its services have. */
function warnOfWaiters({ name, plan, run }: StepRun): void {
  if (run.settings.services) return;
  let isNested = false;
  for (let { scope } = plan; scope.owner; scope = scope.owner.plan.scope) {
    const { owner } = scope;
    isNested ||= !scope.isFanOut;
    const waiter = isNested ? owner.plan.waitingOn(owner).find(({ step }) => step) : undefined;
    if (!waiter) continue;
    const fault = `${waiter.name} will not start: it waits for ${owner.name}, whose service ${name} stays up until Ctrl-C`;
    run.warn(`${fault}. Put a service in the file of the steps that depend on it.`);
    return;
  }
}

function standBy(step: StepRun, service: Service, ending: Ending): Promise<void> {
  const idle = step.waitIn((stop) => ({ name: 'idle', stop }));
  step.release(ending);
  if (service.isWanted && step.state.name === 'idle') step.state.stop();
  return idle;
}

function endingOf(step: StepRun, service: Service, { error, exitCode, reason }: Tried): Ending {
  const cancel = reason === 'timed-out' || reason === 'exited' ? undefined : step.cancelledBy;
  if (!cancel) return { status: 'failed', reason: reason ?? 'ran', error, exitCode };
  if (cancel.failure) return endingWithout(step, cancel.failure);
  if (cancel.reason !== 'not-needed') return { status: 'cancelled', reason: cancel.reason };
  if (!service.isReady) return { status: 'skipped', reason: 'not-needed' };
  return { status: 'succeeded', reason: service.isLasting && step.run.settings.services ? 'left-running' : 'stopped' };
}

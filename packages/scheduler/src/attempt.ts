// The attempts and tests of a step: being admitted for them, and trying again as often as its retries allow.

import { type EndReason, errorOf, type Flow, isFields, type Job, type TraceRequest, type Work } from '@orch/core';
import type { Needs } from './admission.js';
import { BatchShare } from './batch.js';
import { announce, execute, executeFlow, remoteFor } from './execute.js';
import type { Outcome } from './executor.js';
import type { FlowRun } from './flow-run.js';
import type { Checked } from './reuse.js';
import { awaitServices, checkRoom, failedServiceOf, servicesAbove } from './service.js';
import type { StepRun } from './step-run.js';

/** A step that has begun, and may have to run. */
export interface Candidate {
  readonly step: StepRun;
  readonly action: Job | Flow;
  /** Absent for a flow. */
  checked?: Checked;
  /** For its attempts, and not its tests. */
  trace?: TraceRequest;
  /** It has its lock. */
  isLocked?: boolean;
  /** What the run's other steps line up for, while it has its lock. */
  lockTurn?: Needs;
  /** Where its latest attempt ran, if not here. */
  worker?: string;
  /** When its latest attempt began. */
  startedAt?: number;
}

/** The outcome of an attempt or a test. */
export interface Tried extends Outcome {
  /** Absent if the outcome is the work's own. */
  reason?: EndReason;
  flow?: FlowRun;
}

export const CANCELLED: Tried = { error: { message: 'cancelled' } };

const TEST_FAILURES = {
  'pretest-failed': 'the pretest failed',
  'donetest-failed': 'the donetest failed after the step had run',
};

/** Resolves to the failure, if the test fails. */
export async function test(
  candidate: Candidate,
  work: Work,
  reason: keyof typeof TEST_FAILURES,
): Promise<Tried | undefined> {
  if (!(await admit(candidate))) return CANCELLED;
  const asked = work.kind === 'module' && reason === 'donetest-failed' ? { ...work, needsTruth: true } : work;
  const { error, result, reads, reason: timedOut } = await execute(candidate, asked, 'testing');
  const empty = error || work.kind !== 'module' ? undefined : describeIfEmpty(result);
  if (!error && empty === undefined) return undefined;
  if (!error && reason === 'pretest-failed' && result !== false) {
    // It may be an exit code, or a list of problems.
    const { run, name } = candidate.step;
    run.warn(`the pretest of ${name} returned ${empty}, which passes; return true or false to say which is meant`);
    return undefined;
  }
  const message = `${TEST_FAILURES[reason]}: ${error?.message ?? `it returned ${empty}`}`;
  return { error: { ...error, message }, reads, reason: timedOut ?? reason };
}

/** A result that Python or JavaScript takes for false, in words. No result at all is a test that only asserts. */
function describeIfEmpty(result: unknown): string | undefined {
  if (result === undefined) return undefined;
  if (!result) return result === '' ? 'empty text' : String(result);
  if (Array.isArray(result)) return result.length === 0 ? 'an empty list' : undefined;
  if (result instanceof Uint8Array) return result.length === 0 ? 'no bytes' : undefined;
  if (result instanceof Set) return result.size === 0 ? 'an empty set' : undefined;
  const size = result instanceof Map ? result.size : isFields(result) ? Object.keys(result).length : undefined;
  return size === 0 ? 'an empty map' : undefined;
}

/** Resolves to the outcome of the last attempt. */
export async function attemptUntilDone(candidate: Candidate, donetest: Work | undefined): Promise<Tried> {
  const { step, action } = candidate;
  const { run } = step;
  let flow: FlowRun | undefined;
  while (!step.cancelledBy) {
    const admitting = action.kind === 'flow' ? action.lock === undefined || lock(candidate) : admit(candidate);
    if (!(admitting instanceof Promise ? await admitting : admitting)) break;
    let outcome = await attemptOnce(candidate);
    if (outcome.handedBack) {
      step.transition({ name: 'checking', hold: run.dispatcher.reserve(step) });
      continue;
    }
    flow = outcome.flow;
    const undone = !outcome.error && donetest && (await test(candidate, donetest, 'donetest-failed'));
    if (undone) outcome = { ...outcome, error: undone.error, reason: undone.reason };
    const { error, exitCode, worker, usage } = outcome;
    if (step.service?.isReady || failedServiceOf(step)) return outcome;
    if (!error || step.cancelledBy || step.attempts > (action.retry?.times ?? 0) || run.settings.dryRun) return outcome;
    const delayMs = action.retry?.delayMs(step.attempts) ?? 0;
    run.emit({ type: 'attempt-failed', step: step.id, time: run.now(), error, exitCode, delayMs, worker, usage });
    if (delayMs > 0 || action.kind === 'flow') await backOff(candidate, delayMs);
  }
  return flow ? { ...CANCELLED, flow } : CANCELLED;
}

function attemptOnce(candidate: Candidate): Promise<Tried> {
  const { action } = candidate;
  const { hold } = candidate.step;
  if (action.kind === 'flow') return executeFlow(candidate, action);
  return hold instanceof BatchShare ? attemptInBatch(candidate, action, hold) : attemptAlone(candidate, action);
}

async function attemptAlone(candidate: Candidate, job: Job): Promise<Tried> {
  const { step } = candidate;
  if (job.service) {
    candidate.trace = await step.run.settings.reuse.traceService?.(step.name, job);
    if (step.cancelledBy) return CANCELLED;
  } else if ((job.reuse?.files || job.reuse?.traced) && candidate.checked) {
    candidate.checked = await step.run.settings.reuse.begin(candidate.checked);
    candidate.trace = candidate.checked.trace;
    if (step.cancelledBy) return CANCELLED;
  }
  step.attempts++;
  step.noteStart();
  candidate.worker = undefined;
  if (!remoteFor(candidate)) announce(candidate, step.run.now());
  const outcome = await execute(candidate, job.work, 'running');
  if (outcome.error || !job.parse) return outcome;
  try {
    return { ...outcome, result: job.parse(outcome.result, step.attempts) };
  } catch (thrown) {
    return { ...outcome, error: errorOf(thrown) };
  }
}

/** It counts as an attempt only once it has begun, as it may be handed back. */
async function attemptInBatch(candidate: Candidate, job: Job, share: BatchShare): Promise<Tried> {
  const { step } = candidate;
  const begun = (): void => {
    if (step.attempts > 0) return;
    step.attempts = 1;
    step.noteStart();
    announce(candidate, share.batch.turnSince);
  };
  const outcome = await execute(candidate, job.work, 'running', { batch: share.batch, begun });
  if (outcome.handedBack) return outcome;
  const turn = share.turn();
  if (turn) await turn;
  begun();
  return outcome;
}

/** Gets the step a hold, unless it has one from its last test or attempt. False if it is cancelled first. */
function admit(candidate: Candidate): boolean | Promise<boolean> {
  const { step } = candidate;
  if (step.cancelledBy) return false;
  if (step.hold && !step.hold.isReservation) return true;
  if (candidate.action.lock !== undefined || step.service || servicesAbove(step).length > 0)
    return admitInTurn(candidate);
  const needs = needsOf(candidate);
  const hold = step.run.dispatcher.tryHold(step, needs, isBrief(candidate));
  if (!hold) return waitForHold(candidate, needs);
  step.transition({ name: 'checking', hold });
  return true;
}

/** Its services, then its lock, then its resources: it waits for each while holding nothing that the others need. */
async function admitInTurn(candidate: Candidate): Promise<boolean> {
  const { step, action } = candidate;
  const [services, needs] = [servicesAbove(step), needsOf(candidate)];
  const failure = await awaitServices(step, ({ name, settled }) => step.queue(name, settled));
  if (failure) {
    step.cancelledBy ??= { reason: 'service-failed', force: false, failure };
    return false;
  }
  checkRoom(needs, services);
  if (!(await lock(candidate))) return false;
  if (step.service) step.service.keeps = { needs: [...needs, ...(candidate.lockTurn ?? [])], lock: action.lock };
  return waitForHold(candidate, needs, true);
}

async function lock(candidate: Candidate): Promise<boolean> {
  const { step, action, isLocked } = candidate;
  const isWanted = action.lock !== undefined && !isLocked && !step.cancelledBy && !step.run.settings.dryRun;
  candidate.isLocked = true;
  if (!isWanted) return !step.cancelledBy;
  // A service's lock covers its dependents, or they would wait for each other.
  const holder = servicesAbove(step).findLast(({ keeps }) => keeps.lock === action.lock);
  if (holder) step.locks = holder.step.locks;
  candidate.lockTurn = await step.run.locks.takeFor(step, action.lock!);
  return !step.cancelledBy;
}

async function waitForHold(candidate: Candidate, needs: Needs, hasWaited = false): Promise<boolean> {
  const { step } = candidate;
  const { dispatcher, deadlocks, settings } = step.run;
  const waitedFor = await new Promise<string | undefined>((resolve, reject) => {
    const request = dispatcher.admission.request(needs, step, (hold) => {
      deadlocks.forget(step);
      step.transition({ name: 'checking', hold });
      resolve(request.waitedFor);
    });
    const stop = (): void => {
      deadlocks.forget(step);
      step.enter('checking');
      resolve(undefined);
    };
    step.transition({ name: 'queued', request, stop });
    deadlocks.watch(step, needs, (failure) => {
      reject(failure);
      stop();
    });
  });
  const { checked } = candidate;
  if ((hasWaited || waitedFor !== undefined) && checked && !step.hasStarted && !step.cancelledBy) {
    candidate.checked = await settings.reuse.recheck(checked);
  }
  return !step.cancelledBy;
}

function needsOf(candidate: Candidate): Needs {
  const { settings, dispatcher } = candidate.step.run;
  const { resources } = dispatcher;
  const job = candidate.action.kind === 'job' ? candidate.action : undefined;
  if (remoteFor(candidate)) return resources.remoteNeedsOf(job?.resources, job?.runsOn);
  const needs = resources.needsOf(job?.resources, job?.memoryBytes ?? settings.lastPeakBytes?.(candidate.step.name));
  return job?.work.ownsTerminal ? [...needs, [candidate.step.run.terminal, 1]] : needs;
}

/** Whether nothing but its work has to be waited for or timed, and that takes less than handing it over. */
function isBrief(candidate: Candidate): boolean {
  const { step, action } = candidate;
  if (action.kind === 'flow' || remoteFor(candidate)) return false;
  const { retry, timeoutMs, pretest, donetest, resources, runsOn, reuse, parse } = action;
  if (retry || timeoutMs || pretest || donetest || resources || action.memoryBytes || runsOn || parse) return false;
  return !reuse?.files && !reuse?.cache && step.run.settings.executor.isBrief?.(action.work) === true;
}

async function backOff({ step, action }: Candidate, ms: number): Promise<void> {
  let cancelTimer: (() => void) | undefined;
  await step.waitIn((stop) => {
    cancelTimer = step.run.settings.clock.after(ms, stop);
    return { name: 'backoff', stop, isFlow: action.kind === 'flow' };
  });
  cancelTimer?.();
}

// Takes a job or a flow from its beginning to its end. It decides whether the step has to run at all: by the last run,
// its two tests and the cache, in that order.

import {
  type Change,
  type EndReason,
  type Env,
  errorOf,
  type Fields,
  type Flow,
  holdsSecret,
  type Job,
  Overlay,
  type ReuseSource,
  type Secrets,
  SKIPPED,
  type Stream,
  valuesOf,
  type Work,
} from '@orch/core';
import { attemptUntilDone, CANCELLED, type Candidate, type Tried, test } from './attempt.js';
import { type Ending, patchesToSave } from './ending.js';
import { awaitNetwork } from './fetching.js';
import type { Done, Recorded, StepFacts } from './reuse.js';
import { endingWithout, serve, serveAll } from './serve.js';
import { servicesAbove } from './service.js';
import type { StepRun } from './step-run.js';

interface Settled {
  how: ReuseSource | Tried;
  /** Absent unless the step succeeded. */
  done: Done | undefined;
}

/** In a dry run, a step that would run. */
const PRETENDED: Settled = { how: { reason: 'dry-run' }, done: {} };

/** Nothing is awaited unless it has to be, so that the jobs of a batch reach the executor together. */
export async function settle(step: StepRun, given: Job | Flow): Promise<void> {
  const { run } = step;
  const { env } = step.plan.scope;
  declareSecrets(given, run.secrets);
  const candidate: Candidate = { step, action: env ? inherit(given, env) : given };
  let ending: Ending;
  try {
    const { action } = candidate;
    if (action.kind === 'job' && action.service) {
      return step.end({ ...(await serve(candidate, action, factsOf(step, action))), args: given.args });
    }
    const settled = await decide(candidate);
    if (settled === PRETENDED) for (const service of servicesAbove(step)) service.want();
    const work = action.kind === 'job' ? action.work : undefined;
    const keeping = work?.kind === 'module' && run.settings.stored?.keep(settled.done, work);
    if (keeping) await keeping;
    if (run.secretMakers.size > 0) run.findSecrets(valuesSetBy(settled.done?.changes ?? []));
    const recording = record(candidate, settled);
    ending = endingOf(candidate, settled, recording instanceof Promise ? await recording : recording);
    const instances = typeof settled.how === 'string' ? undefined : settled.how.flow?.instances;
    const finished = instances?.finished();
    if (finished) ending = await serveAll(step, instances!, finished, ending);
  } catch (thrown) {
    ending = { status: 'failed', reason: 'invalid', error: errorOf(thrown) };
  }
  if (step.attempts === 0) ending.args = given.args;
  step.end(ending);
}

async function decide(candidate: Candidate): Promise<Settled> {
  const { step, action } = candidate;
  const { reuse, force, dryRun } = step.run.settings;
  if (action.kind === 'job') {
    if (step.uncertain) return PRETENDED;
    const checking = reuse.check(factsOf(step, action));
    candidate.checked = checking instanceof Promise ? await checking : checking;
    const twin = candidate.checked.waitsFor as StepRun | undefined;
    if (twin) {
      if (!step.cancelledBy) await step.queue(twin.name, twin.ended());
      if (step.cancelledBy) return { how: CANCELLED, done: undefined };
      candidate.checked = await reuse.check(factsOf(step, action));
    }
    const { hit } = candidate.checked;
    if (hit?.source === 'resume') return { how: 'resume', done: hit.done };
  }
  const pretest = dryRun ? undefined : action.pretest;
  const donetest = dryRun ? undefined : action.donetest;
  const unready = pretest && (await test(candidate, pretest, 'pretest-failed'));
  if (unready) return { how: unready, done: undefined };
  const isDone = async (): Promise<boolean> => !(await test(candidate, donetest!, 'donetest-failed'));
  if (donetest && !force && (await isDone())) return { how: 'donetest', done: {} };
  if (candidate.checked?.hit && !step.cancelledBy) {
    step.enter('restoring');
    candidate.checked = await reuse.restore(candidate.checked, (stream, data) => replay(step, stream, data));
    const { hit } = candidate.checked;
    if (hit && (!donetest || (await isDone()))) return { how: 'cache', done: hit.done };
  }
  if (dryRun && action.kind === 'job') return PRETENDED;
  const outcome = await attemptUntilDone(candidate, donetest);
  return { how: outcome, done: outcome.error ? undefined : doneBy(candidate, outcome) };
}

function record(
  { step, action, checked, startedAt }: Candidate,
  { how, done }: Settled,
): Recorded | Promise<Recorded> | undefined {
  if (!checked || (how === CANCELLED && !step.hasStarted)) return undefined;
  const { settings, secrets } = step.run;
  // Any other is recorded at once.
  if (action.kind === 'job' && (action.reuse?.files || action.reuse?.cache)) step.enter('recording');
  const isSecret = done !== undefined && holdsSecret(done, secrets);
  const durationMs = checked.printed && startedAt !== undefined ? Math.round(step.run.now() - startedAt) : undefined;
  return settings.reuse.record(checked, { how, done, isSecret, durationMs });
}

function replay({ run, id }: StepRun, stream: Stream, data: Buffer): void {
  run.emit({ type: 'output', step: id, stream, data: run.secrets.mask(data) });
}

function factsOf(step: StepRun, job: Job): StepFacts {
  return {
    name: step.name,
    position: step,
    dependsOn: step.step?.dependsOn ?? [],
    job,
    save: step.step?.save,
    context: step.scope.view,
    lineage: step.lineage,
    readyAt: step.readyAt,
    fresh: step.fresh,
    restarted: step.plan.scope.restarted,
    services: step.run.hasServices ? servicesAbove(step) : undefined,
    awaitNetwork: (transfer, stop) => awaitNetwork(step, transfer, stop),
  };
}

function doneBy({ step }: Candidate, { result, native, changes, exitCode, reads, flow }: Tried): Done {
  const key = step.step?.save;
  const done = { result, native, changes, exitCode, reads: reads?.context };
  if (key === undefined) return done;
  const saved = patchesToSave(result ?? null, native, flow?.natives);
  return { ...done, changes: [...(changes ?? []), ...saved.map((patch) => ({ key, patch, read: false }))] };
}

function endingOf(candidate: Candidate, { how, done }: Settled, recorded: Recorded | undefined): Ending {
  const { step } = candidate;
  const tried: Partial<Tried> = typeof how === 'string' ? {} : how;
  const { flow } = tried;
  const inside = { lineage: flow?.lineage, inner: flow?.effects };
  if (flow && tried.result === SKIPPED) return { status: 'skipped', reason: 'condition', ...inside };
  const error = recorded?.error ? { message: recorded.error } : tried.error;
  if (flow?.isBlocked && !error) return { status: 'blocked', reason: 'ancestor-failed', ...inside };
  const cancel = error && tried.reason !== 'timed-out' ? step.cancelledBy : undefined;
  if (cancel?.failure) return { ...endingWithout(step, cancel.failure), ...inside };
  const reason: EndReason = cancel?.reason ?? tried.reason ?? (typeof how === 'string' ? 'reused' : 'ran');
  // An allowed failure of a fan-out still hands on the results of the instances that succeeded.
  const partial = flow && error && step.step?.allowFailure && tried.result !== undefined;
  const kept = partial ? doneBy(candidate, tried) : error ? undefined : done;
  return {
    status: !error ? 'succeeded' : cancel ? 'cancelled' : 'failed',
    reason,
    reused: typeof how === 'string' ? how : undefined,
    result: flow ? tried.result : kept?.result,
    native: kept?.native,
    whole: flow?.natives.some(Boolean) ? patchesToSave(tried.result, undefined, flow.natives) : undefined,
    changes: kept?.changes,
    reads: done?.reads ?? tried.reads?.context,
    exitCode: done?.exitCode ?? tried.exitCode,
    error: cancel ? undefined : error,
    worker: tried.worker,
    usage: tried.usage,
    receipt: recorded?.receipt,
    lineage: recorded?.lineage ?? inside.lineage,
    inner: inside.inner,
    uncertain: flow ? flow.uncertain : reason === 'dry-run' && couldAlterKeys(candidate),
  };
}

/** Whether running it could change what the reuse of its dependents goes by. */
function couldAlterKeys({ step, action }: Candidate): boolean {
  if (action.kind === 'flow') return false;
  const hasResult = action.work.kind === 'module' || step.step?.save !== undefined || action.parse !== undefined;
  return hasResult || (!step.fresh && Boolean(action.reuse?.files?.outputs?.length || action.reuse?.traced));
}

function valuesSetBy(changes: readonly Change[]): Fields {
  const context = new Overlay();
  context.apply(changes);
  return valuesOf(context);
}

function inherit(action: Job | Flow, env: Env): Job | Flow {
  const under = (work: Work): Work => ({ ...work, env: { ...env, ...work.env } });
  const tests = {
    pretest: action.pretest && under(action.pretest),
    donetest: action.donetest && under(action.donetest),
  };
  if (action.kind === 'flow') return { ...action, ...tests };
  const reuse = action.reuse?.work ? { ...action.reuse, work: under(action.reuse.work) } : action.reuse;
  const service =
    action.service?.kind === 'test' ? { ...action.service, work: under(action.service.work) } : action.service;
  return { ...action, ...tests, work: under(action.work), reuse, service };
}

/** A variable that is secret in one file is so in those nested in it too. */
function declareSecrets(action: Job | Flow, secrets: Secrets): void {
  for (const [name, value] of action.secrets ?? []) secrets.declare(name, value);
  const env = action.kind === 'job' ? action.work.env : undefined;
  for (const name in env) if (secrets.variables.has(name)) secrets.declare(name, env[name] ?? undefined);
}

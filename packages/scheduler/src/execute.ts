// Runs one attempt or test of a step that has been admitted, within its time limit.

import { errorOf, type Fields, type Flow, formatDuration, type Job, LOCAL, StepFailure, type Work } from '@orch/core';
import type { Candidate, Tried } from './attempt.js';
import type { Attempt, RemoteExecutor, Running } from './executor.js';
import { Printer } from './printer.js';
import { type Service, servicesAbove } from './service.js';
import type { Cancel, Stop } from './step-state.js';
import { TimeLimit } from './time-limit.js';

const NO_ARGS: Fields = {};

function isInteractive(action: Job | Flow): boolean {
  return action.kind === 'job' && action.work.interactive === true;
}

/** Undefined if its work runs on this machine. */
export function remoteFor({ step, action }: Candidate): RemoteExecutor | undefined {
  const staysHere = action.kind === 'job' && (action.runsOn === LOCAL || action.reuse?.traced || isInteractive(action));
  const { remote } = step.run.settings;
  if (!remote || staysHere) return undefined;
  const [service] = servicesAbove(step);
  if (!service) return remote;
  if (action.kind === 'flow' || action.runsOn === undefined) return undefined;
  throw new StepFailure(`a worker could not reach the service ${service.name}. Give the step "runs_on: local".`);
}

export function announce(candidate: Candidate, time: number, lane = candidate.step.hold?.lane): void {
  const { step, action, worker } = candidate;
  candidate.startedAt = time;
  const cpu = step.hold?.cpu;
  const usesThread = action.kind === 'job' && !worker && step.run.settings.executor.usesThread?.(action.work);
  step.run.emit({
    type: 'attempt-start',
    step: step.id,
    attempt: step.attempts,
    time,
    lane,
    worker,
    cpu: cpu === 1 ? undefined : cpu,
    interactive: isInteractive(action) || undefined,
    ownsTerminal: action.kind === 'job' ? action.work.ownsTerminal : undefined,
    thread: usesThread || undefined,
    args: action.args,
  });
}

export async function execute(
  candidate: Candidate,
  work: Work,
  name: 'testing' | 'running',
  queued?: Attempt['queued'],
): Promise<Tried> {
  const { step, action } = candidate;
  const { settings, printedValues } = step.run;
  const printer = printerFor(candidate, name);
  const attempt = attemptOf(candidate, work, printer, queued);
  if (name === 'running') attempt.trace = candidate.trace;
  const service = name === 'running' ? step.service : undefined;
  const stop = ({ reason }: Cancel): void =>
    reason === 'not-needed' && service?.isLasting && running.leave ? running.leave() : running.cancel();
  const withdraw = (): boolean => running.withdraw?.() === true;
  if (service) attempt.service = serviceOf(candidate, service, stop);
  let limit: TimeLimit | undefined;
  const start = (): void => {
    limit = limitOf(candidate, stop);
    step.transition({ name, hold: step.hold, stop, withdraw, limit });
  };
  const remote = remoteFor(candidate);
  const warnings = candidate.action.kind === 'job' ? printedValues.warningsFor(step.name, candidate.action) : [];
  for (const warning of warnings) step.run.warn(warning);
  settings.flush?.();
  if (!remote) start();
  const unwatch = step.run.stalls.watch(step, attempt, queued || action.kind === 'flow' ? undefined : action.stallHint);
  const running = remote
    ? startRemote(candidate, remote, attempt, start, stop)
    : ((service && settings.services) ?? settings.executor).start(attempt);
  const outcome = await running.outcome;
  unwatch?.();
  limit?.cancel();
  printer.end();
  if (outcome.printed) printedValues.note(outcome.printed);
  if (work.ownsTerminal && outcome.error) await settings.onFailureAtTerminal?.(outcome.exitCode);
  if (limit?.expired) return { ...outcome, ...timedOut(candidate) };
  // A process that exits with 0 on SIGTERM has not done its work.
  const cancel = step.cancelledBy;
  if (cancel && (cancel.failure || service || !outcome.undisturbed))
    return { ...outcome, error: { message: 'cancelled' } };
  return service ? exited(service, outcome) : outcome;
}

function serviceOf({ step, action }: Candidate, service: Service, stop: Stop): Attempt['service'] {
  const { run } = step;
  const onReady = (): void => {
    const { state } = step;
    if (state.name !== 'running' || state.limit?.expired || step.cancelledBy) return;
    state.hold?.releaseCpu?.();
    step.transition({ name: 'serving', hold: state.hold, stop });
    run.emit({ type: 'service-ready', step: step.id, time: run.now() });
    service.becomeReady();
    if (run.settings.services) service.letGo();
  };
  const needs = servicesAbove(step).map(({ name }) => name);
  return { ready: (action as Job).service!, identity: service.identity, needs, onReady };
}

function exited({ isReady }: Service, outcome: Tried): Tried {
  const { error, exitCode } = outcome;
  if (error && exitCode === undefined) return { ...outcome, reason: 'exited' };
  const when = isReady ? 'while it was needed' : 'before it was ready';
  const message = error ? `${error.message}, ${when}` : `exited ${when}. A service has to stay in the foreground.`;
  return { ...outcome, error: { ...error, message }, reason: 'exited' };
}

export async function executeFlow(candidate: Candidate, action: Flow): Promise<Tried> {
  const { step } = candidate;
  step.attempts++;
  const flow = step.run.flowOf(step);
  const limit = limitOf(candidate, (cancel) => flow.cancel(cancel));
  flow.start(limit);
  announce(candidate, step.run.now());
  let outcome: Tried;
  try {
    outcome = { result: await action.run(flow), flow };
  } catch (thrown) {
    const details = thrown instanceof StepFailure ? thrown.details : {};
    outcome = { error: errorOf(thrown), exitCode: details.exitCode, result: details.result, flow };
  }
  await flow.close();
  limit?.cancel();
  return limit?.expired ? { ...outcome, ...timedOut(candidate) } : outcome;
}

function limitOf({ step, action }: Candidate, stop: Stop): TimeLimit | undefined {
  if (action.timeoutMs === undefined) return undefined;
  return new TimeLimit(step.run.settings.clock, action.timeoutMs, () =>
    stop({ reason: 'flow-timed-out', force: false }),
  );
}

function timedOut({ action }: Candidate): Tried {
  const what = action.kind === 'job' && action.service ? 'was not ready within' : 'timed out after';
  return { error: { message: `${what} ${formatDuration(action.timeoutMs ?? 0)}` }, reason: 'timed-out' };
}

function printerFor({ step, action, checked }: Candidate, name: 'testing' | 'running'): Printer {
  if (name === 'testing' || action.kind === 'flow') return new Printer(step.run, step.id);
  const [{ filter }, attempt] = [action, Math.max(1, step.attempts)];
  const filterAttempt: Printer['filter'] = filter && ((stream, lines) => filter(stream, lines, attempt));
  return new Printer(step.run, step.id, filterAttempt, checked?.printed);
}

function attemptOf({ step, action }: Candidate, work: Work, printer: Printer, queued: Attempt['queued']): Attempt {
  const { run, id } = step;
  const job = action.kind === 'job' ? action : undefined;
  return {
    work,
    name: step.name,
    args: job?.stepArgs ?? (action.args as Fields | undefined) ?? NO_ARGS,
    number: Math.max(1, step.attempts),
    context: step.scope.view,
    cpu: step.hold?.cpu,
    spareCpus: run.dispatcher,
    readyAt: step.readyAt,
    queued,
    locks: step.locks,
    output: (stream, data) => {
      printer.write(stream, data);
      if (work.interactive && !job?.filter) printer.prompt();
    },
    log: (level, message, fields) => run.emit({ type: 'log', step: id, time: run.now(), level, message, fields }),
    progress: (fraction, text) => run.emit({ type: 'progress', step: id, fraction, text }),
    warn: (message) => run.warn(message),
  };
}

/** It is queued until a worker begins it, and its time counts from then. */
function startRemote(
  candidate: Candidate,
  remote: RemoteExecutor,
  attempt: Attempt,
  start: () => void,
  stop: Stop,
): Running {
  const { step, action } = candidate;
  const { run } = step;
  const job = action.kind === 'job' ? action : undefined;
  const isTest = attempt.work !== job?.work;
  const waitForWorker = (): void => step.transition({ name: 'queued', waitsFor: 'worker', hold: step.hold, stop });
  waitForWorker();
  return remote.start({
    ...attempt,
    runsOn: job?.runsOn,
    cpu: job?.resources?.cpu ?? 1,
    memoryBytes: job?.memoryBytes ?? run.settings.lastPeakBytes?.(step.name),
    priority: step.priority,
    files: job?.reuse?.files,
    made: step.lineage.made,
    lacksTracedFiles: Boolean(step.lineage.written),
    cached: job?.reuse?.cache === true,
    near: candidate.worker,
    begin: (worker, lane) => {
      start();
      if (isTest) return;
      candidate.worker = worker;
      announce(candidate, run.now(), lane);
    },
    cutOff: () => {
      waitForWorker();
      if (isTest) return;
      const { worker } = candidate;
      const error = { message: `it was cut off on the worker ${worker}` };
      run.emit({ type: 'attempt-failed', step: step.id, time: run.now(), error, delayMs: 0, worker });
    },
  });
}

// Runs a job or a flow, as often as its retries allow: what it holds meanwhile, its time limit, and cancelling.

import {
  type Fields,
  type Flow,
  formatDuration,
  type Job,
  LOCAL,
  type StepError,
  StepFailure,
  type Work,
} from '@orch/core';
import { Seat } from './batch.js';
import type { Attempt, Outcome, RemoteExecutor, Running } from './executor.js';
import { FlowRun } from './flow-run.js';
import type { Hold, Needs } from './resources.js';
import { Printer, type Session } from './session.js';
import type { Ticket } from './store.js';
import { errorOf, type Task } from './task.js';
import { TimeLimit } from './time-limit.js';

export const CANCELLED: Outcome = { error: { message: 'cancelled' } };
const NO_ARGS: Fields = {};

/** Whether nothing but its work has to be waited for or timed, so that it can run in a batch. */
function isPlain({ retry, timeoutMs, pretest, donetest, resources, runsOn, files, cached, parse }: Job): boolean {
  return !(retry || timeoutMs || pretest || donetest || resources || runsOn || files || cached || parse);
}

function isInteractive({ work }: Job): boolean {
  return work.kind === 'command' && work.interactive === true;
}

export class Attempts {
  count = 0;
  cancelled = false;
  timedOut = false;
  /** The last attempt of a flow. */
  flow: FlowRun | undefined;
  /** It is given a job's output. */
  ticket: Ticket | undefined;
  private readonly session: Session;
  /** Undefined if its work runs on this machine. */
  private readonly remote: RemoteExecutor | undefined;
  /** Where its latest attempt ran, if not here. */
  private worker: string | undefined;
  private hold: Hold | undefined;
  /** Interrupts whatever is being waited for. */
  private interrupt: ((force: boolean) => void) | undefined;
  private timeLimit: TimeLimit | undefined;

  constructor(
    private readonly task: Task,
    private readonly action: Job | Flow,
  ) {
    this.session = task.plan.session;
    const staysHere = action.kind === 'job' && (action.runsOn === LOCAL || isInteractive(action));
    this.remote = staysHere ? undefined : this.session.settings.remote;
  }

  /** Whether it is a job that has yet to get its resources for the first time. */
  get isWaiting(): boolean {
    return this.action.kind === 'job' && !this.hold && !this.ticket;
  }

  cancel(force: boolean): void {
    this.cancelled = true;
    this.interrupt?.(force);
  }

  /** Takes a job's first hold, if that needs no waiting. */
  tryFirstHold(job: Job): boolean {
    const { dispatcher, settings } = this.session;
    if (this.remote || !isPlain(job) || !settings.executor.isBrief?.(job.work)) return this.tryHold();
    this.hold = dispatcher.tryHoldBriefly(this.needs());
    return this.hold !== undefined;
  }

  /** Resolves to false if the step is cancelled first. */
  async waitForHold(): Promise<boolean> {
    if (this.cancelled) return false;
    const needs = this.needs();
    this.task.setActivity('queued');
    this.hold = await new Promise((grant) => {
      this.interrupt = this.session.dispatcher.resources.wait(needs, this.task.priority, grant);
    });
    this.interrupt = undefined;
    return !this.cancelled;
  }

  release(): void {
    this.hold?.release();
    this.hold = undefined;
  }

  /** Resolves to the outcome of the last attempt. */
  run(donetest: Work | undefined): Promise<Outcome> {
    const { action, hold } = this;
    return hold instanceof Seat && action.kind === 'job' ? this.runInBatch(action, hold) : this.runAlone(donetest);
  }

  /** Resolves to the failure, if the test fails. */
  async test(work: Work, failure: string): Promise<Outcome | undefined> {
    const borrowed = !this.hold;
    if (this.cancelled || (borrowed && !this.tryHold() && !(await this.waitForHold()))) return CANCELLED;
    const { error, result, reads } = await this.execute(work, new Printer(this.session, this.task.id));
    if (borrowed) {
      this.release();
      this.task.setActivity('neither');
    }
    if (!error && result !== false) return undefined;
    return { error: { ...error, message: `${failure}: ${error?.message ?? 'it returned false'}` }, reads };
  }

  private async runAlone(donetest: Work | undefined): Promise<Outcome> {
    const { action, session, task } = this;
    while (!this.cancelled) {
      if (action.kind === 'job' && !this.hold && !this.tryHold() && !(await this.waitForHold())) break;
      this.count++;
      this.worker = undefined;
      if (!this.remote || action.kind === 'flow') this.announce(session.now());
      let outcome =
        action.kind === 'job'
          ? parsed(action, this.count, await this.execute(action.work, this.printerFor(action, this.count)))
          : await this.attemptFlow(action);
      if (!outcome.error && donetest) {
        const undone = await this.test(donetest, 'the donetest failed after the step had run');
        if (undone) outcome = { ...outcome, error: undone.error };
      }
      const { error, exitCode, worker } = outcome;
      if (!error || this.cancelled || this.count > (action.retry?.times ?? 0) || session.settings.dryRun)
        return outcome;
      const delayMs = action.retry?.delayMs(this.count) ?? 0;
      session.emit({ type: 'attempt-failed', step: task.id, time: session.now(), error, exitCode, delayMs, worker });
      if (delayMs > 0 || action.kind === 'flow') await this.pause(delayMs);
    }
    return CANCELLED;
  }

  private async runInBatch(job: Job, seat: Seat): Promise<Outcome> {
    if (this.cancelled) return CANCELLED;
    const begun = (): void => {
      if (this.count > 0) return;
      this.count = 1;
      this.announce(seat.batch.turnSince);
    };
    const outcome = await this.execute(job.work, this.printerFor(job, 1), { batch: seat.batch, begun });
    if (outcome.handedBack) {
      this.release();
      return this.runAlone(undefined);
    }
    const turn = seat.turn();
    if (turn) await turn;
    begun();
    return outcome;
  }

  private announce(time: number, lane = this.hold?.lane): void {
    const { session, task, hold, action } = this;
    session.emit({
      type: 'attempt-start',
      step: task.id,
      attempt: this.count,
      time,
      lane,
      worker: this.worker,
      cpu: hold?.cpu === 1 ? undefined : hold?.cpu,
      interactive: (action.kind === 'job' && isInteractive(action)) || undefined,
      args: action.args,
    });
  }

  private printerFor({ filter }: Job, attempt: number): Printer {
    const filterAttempt: Printer['filter'] = filter && ((stream, lines) => filter(stream, lines, attempt));
    return new Printer(this.session, this.task.id, filterAttempt, this.ticket);
  }

  private async attemptFlow(flow: Flow): Promise<Outcome> {
    const run = FlowRun.of(this.task, this.count);
    this.flow = run;
    this.limit((force) => run.cancel(force));
    run.limit = this.timeLimit;
    let outcome: Outcome;
    try {
      outcome = { result: await flow.run(run) };
    } catch (thrown) {
      const details = thrown instanceof StepFailure ? thrown.details : {};
      outcome = { error: errorOf(thrown), exitCode: details.exitCode, result: details.result };
    }
    await run.close();
    this.unlimit();
    return this.timedOut ? { ...outcome, error: this.timeoutError() } : outcome;
  }

  private async execute(work: Work, printer: Printer, queued?: Attempt['queued']): Promise<Outcome> {
    const { session, task, action } = this;
    const job = action.kind === 'job' ? action : undefined;
    const step = task.id;
    task.setActivity('running');
    session.settings.store.flush();
    const attempt: Attempt = {
      work,
      name: task.name,
      args: job?.stepArgs ?? (action.args as Fields | undefined) ?? NO_ARGS,
      number: Math.max(1, this.count),
      context: task.view,
      readyAt: task.readyAt,
      queued,
      output: (stream, data) => {
        printer.write(stream, data);
        if (work.kind === 'command' && work.interactive && !job?.filter) printer.prompt();
      },
      log: (level, message, fields) => session.emit({ type: 'log', step, time: session.now(), level, message, fields }),
      progress: (fraction, text) => session.emit({ type: 'progress', step, fraction, text }),
      warn: (message) => session.warn(message),
    };
    const running = this.remote
      ? this.startRemote(this.remote, attempt, job)
      : session.settings.executor.start(attempt);
    this.limit(() => running.cancel(), this.remote !== undefined);
    const outcome = await running.outcome;
    this.unlimit();
    printer.end();
    // A process that exits with 0 on SIGTERM has not done its work.
    if (this.timedOut) return { ...outcome, error: this.timeoutError() };
    return this.cancelled ? { ...outcome, ...CANCELLED } : outcome;
  }

  /** Its time counts from when it leaves the queue. */
  private startRemote(remote: RemoteExecutor, attempt: Attempt, job: Job | undefined): Running {
    const { session, task } = this;
    const isTest = attempt.work !== job?.work;
    const running = remote.start({
      ...attempt,
      runsOn: job?.runsOn,
      cpu: this.hold?.cpu ?? 1,
      files: job?.files,
      made: task.lineage.made,
      cached: job?.cached === true,
      near: this.worker,
      begin: (worker, lane) => {
        this.limit(() => running.cancel());
        if (isTest) return;
        this.worker = worker;
        this.announce(session.now(), lane);
      },
      cutOff: () => {
        this.limit(() => running.cancel(), true);
        if (isTest) return;
        const { worker } = this;
        const error = { message: `it was cut off on the worker ${worker}` };
        session.emit({ type: 'attempt-failed', step: task.id, time: session.now(), error, delayMs: 0, worker });
      },
    });
    return running;
  }

  /** Makes `stop` what a cancel or the timeout calls, until `unlimit`. */
  private limit(stop: (force: boolean) => void, untimed = false): void {
    const { timeoutMs } = this.action;
    this.unlimit();
    this.timedOut = false;
    this.interrupt = stop;
    if (timeoutMs === undefined || untimed) return;
    this.timeLimit = new TimeLimit(this.session.settings.clock, timeoutMs, () => {
      this.timedOut = true;
      stop(false);
    });
  }

  private unlimit(): void {
    this.timeLimit?.cancel();
    this.timeLimit = this.interrupt = undefined;
  }

  private timeoutError(): StepError {
    return { message: `timed out after ${formatDuration(this.action.timeoutMs ?? 0)}` };
  }

  private needs(): Needs {
    const { resources } = this.session.dispatcher;
    const job = this.action.kind === 'job' ? this.action : undefined;
    return this.remote ? resources.remoteNeedsOf(job?.resources, job?.runsOn) : resources.needsOf(job?.resources);
  }

  private tryHold(): boolean {
    this.hold = this.session.dispatcher.tryHold(this.needs());
    return this.hold !== undefined;
  }

  private async pause(ms: number): Promise<void> {
    const { dispatcher, settings } = this.session;
    this.release();
    if (this.action.kind === 'flow') dispatcher.think(-1);
    await new Promise<void>((resume) => {
      const cancelTimer = settings.clock.after(ms, resume);
      this.interrupt = () => {
        cancelTimer();
        resume();
      };
    });
    this.interrupt = undefined;
    if (this.action.kind === 'flow') dispatcher.think(1);
  }
}

function parsed(job: Job, attempt: number, outcome: Outcome): Outcome {
  if (outcome.error || !job.parse) return outcome;
  try {
    return { ...outcome, result: job.parse(outcome.result, attempt) };
  } catch (thrown) {
    return { ...outcome, error: errorOf(thrown) };
  }
}

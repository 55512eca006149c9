// Takes a job or a flow from its start to its end: resources, reuse, the two tests, attempts and timeouts.

import {
  type Change,
  type Fields,
  type Flow,
  formatDuration,
  holdsSecret,
  type Job,
  type Reuse,
  type StepError,
  StepFailure,
  type Work,
} from '@orch/core';
import type { Outcome } from './executor.js';
import { FlowRun } from './flow-run.js';
import type { Hold } from './resources.js';
import { Printer, type Session } from './session.js';
import type { Done, Query, Ticket } from './store.js';
import { type Ending, errorOf, type Task } from './task.js';

const CANCELLED: Outcome = { error: { message: 'cancelled' } };
const NO_ARGS: Fields = {};

export class Performance {
  private readonly session: Session;
  private hold: Hold | undefined;
  private ticket: Ticket | undefined;
  private flow: FlowRun | undefined;
  /** Interrupts whatever is being waited for. */
  private interrupt: ((force: boolean) => void) | undefined;
  private cancelled = false;
  private timedOut = false;
  private attempts = 0;

  constructor(
    private readonly task: Task,
    private readonly action: Job | Flow,
  ) {
    this.session = task.plan.session;
  }

  cancel(force: boolean): void {
    this.cancelled = true;
    this.interrupt?.(force);
  }

  async run(): Promise<void> {
    const { action, task, session } = this;
    if (action.kind === 'flow') session.dispatcher.think(1);
    let ending: Ending;
    try {
      ending = await this.conclude(await this.perform());
    } catch (thrown) {
      ending = { status: 'failed', error: errorOf(thrown) };
    }
    ending.attempts = this.attempts;
    if (this.attempts === 0) ending.args = action.args;
    // In this order and with no wait between, so that its dependents compete for what it held.
    task.end(ending);
    this.release();
    if (action.kind === 'flow') session.dispatcher.think(-1);
  }

  private async perform(): Promise<{ how: Reuse | Outcome; done?: Done }> {
    const { action, task } = this;
    const { store, force, dryRun } = this.session.settings;
    if (action.kind === 'job') {
      if (!this.tryHold() && !(await this.waitForHold())) return { how: CANCELLED };
      if (task.uncertain) return { how: {}, done: {} };
      const opening = store.open(this.query(action));
      this.ticket = opening instanceof Promise ? await opening : opening;
      const resuming = this.ticket.resumed();
      const resumed = resuming && (await resuming);
      if (resumed) return { how: 'resume', done: resumed };
    }
    const [pretest, donetest] = dryRun ? [] : [action.pretest, action.donetest];
    const unready = pretest && (await this.test(pretest, 'the pretest failed'));
    if (unready) return { how: unready };
    if (donetest && !force && !(await this.test(donetest, ''))) return { how: 'donetest', done: {} };
    const restoring = this.cancelled ? undefined : this.ticket?.cached();
    const cached = restoring && (await restoring);
    if (cached && !(donetest && (await this.test(donetest, '')))) return { how: 'cache', done: cached };
    if (dryRun && action.kind === 'job') return { how: {}, done: {} };
    const outcome = await this.attemptAll(donetest);
    return { how: outcome, done: outcome.error ? undefined : this.doneBy(outcome) };
  }

  private async attemptAll(donetest: Work | undefined): Promise<Outcome> {
    const { action, session, task } = this;
    while (!this.cancelled) {
      const attempt = ++this.attempts;
      this.announce(attempt);
      let outcome = await (action.kind === 'job' ? this.attemptJob(action) : this.attemptFlow(action));
      if (!outcome.error && donetest) {
        const undone = await this.test(donetest, 'the donetest failed after the step had run');
        if (undone) outcome = { ...outcome, error: undone.error };
      }
      const { error, exitCode, worker } = outcome;
      if (!error || this.cancelled || attempt > (action.retry?.times ?? 0) || session.settings.dryRun) return outcome;
      const delayMs = action.retry?.delayMs(attempt) ?? 0;
      session.emit({ type: 'attempt-failed', step: task.id, time: session.now(), error, exitCode, delayMs, worker });
      if (delayMs > 0 || action.kind === 'flow') await this.pause(delayMs);
      if (action.kind === 'job' && !this.hold && !this.tryHold()) await this.waitForHold();
    }
    return CANCELLED;
  }

  private announce(attempt: number): void {
    const { action, session, hold } = this;
    session.emit({
      type: 'attempt-start',
      step: this.task.id,
      attempt,
      time: session.now(),
      lane: hold?.lane,
      cpu: hold?.cpu === 1 ? undefined : hold?.cpu,
      interactive: (action.kind === 'job' && action.work.kind === 'command' && action.work.interactive) || undefined,
      args: action.args,
    });
  }

  private async attemptJob(job: Job): Promise<Outcome> {
    const attempt = this.attempts;
    const printer = new Printer(
      this.session,
      this.task.id,
      job.filter && ((stream, lines) => job.filter?.(stream, lines, attempt)),
      (stream, data) => this.ticket?.output(stream, data),
    );
    const outcome = await this.execute(job.work, printer);
    if (outcome.error || !job.parse) return outcome;
    try {
      return { ...outcome, result: job.parse(outcome.result, attempt) };
    } catch (thrown) {
      return { ...outcome, error: errorOf(thrown) };
    }
  }

  private async attemptFlow(flow: Flow): Promise<Outcome> {
    const run = FlowRun.of(this.task, this.attempts);
    this.flow = run;
    const stopTimer = this.limit((force) => run.cancel(force));
    let outcome: Outcome;
    try {
      outcome = { result: await flow.run(run) };
    } catch (thrown) {
      const details = thrown instanceof StepFailure ? thrown.details : {};
      outcome = { error: errorOf(thrown), exitCode: details.exitCode, result: details.result };
    }
    await run.close();
    stopTimer();
    return this.timedOut ? { ...outcome, error: this.timeoutError() } : outcome;
  }

  private async execute(work: Work, printer: Printer): Promise<Outcome> {
    const { session, task, action } = this;
    const job = action.kind === 'job' ? action : undefined;
    const step = task.id;
    session.settings.store.flush();
    const running = session.settings.executor.start({
      work,
      name: task.name,
      args: job?.stepArgs ?? (action.args as Fields | undefined) ?? NO_ARGS,
      number: Math.max(1, this.attempts),
      runsOn: job?.runsOn,
      context: task.view,
      readyAt: task.readyAt,
      output: (stream, data) => printer.write(stream, data),
      log: (level, message, fields) => session.emit({ type: 'log', step, time: session.now(), level, message, fields }),
      progress: (fraction, text) => session.emit({ type: 'progress', step, fraction, text }),
      warn: (message) => session.warn(message),
    });
    const stopTimer = this.limit(() => running.cancel());
    const outcome = await running.outcome;
    stopTimer();
    printer.end();
    // A process that exits with 0 on SIGTERM has not done its work.
    if (this.timedOut) return { ...outcome, error: this.timeoutError() };
    return this.cancelled ? { ...outcome, ...CANCELLED } : outcome;
  }

  /** Resolves to the failure, if the test fails. */
  private async test(work: Work, failure: string): Promise<Outcome | undefined> {
    const borrowed = !this.hold;
    if (this.cancelled || (borrowed && !this.tryHold() && !(await this.waitForHold()))) return CANCELLED;
    const { error, result, reads } = await this.execute(work, new Printer(this.session, this.task.id));
    if (borrowed) this.release();
    if (!error && result !== false) return undefined;
    return { error: { ...error, message: `${failure}: ${error?.message ?? 'it returned false'}` }, reads };
  }

  /** Makes `stop` what a cancel or the timeout calls, until the returned function is called. */
  private limit(stop: (force: boolean) => void): () => void {
    const { timeoutMs } = this.action;
    const expire = (): void => {
      this.timedOut = true;
      stop(false);
    };
    const cancelTimer = timeoutMs === undefined ? undefined : this.session.settings.clock.after(timeoutMs, expire);
    this.timedOut = false;
    this.interrupt = stop;
    return () => {
      cancelTimer?.();
      this.interrupt = undefined;
    };
  }

  private timeoutError(): StepError {
    return { message: `timed out after ${formatDuration(this.action.timeoutMs ?? 0)}` };
  }

  private tryHold(): boolean {
    const { resources } = this.session.dispatcher;
    this.hold = resources.tryHold(resources.needsOf(this.action.kind === 'job' ? this.action.resources : undefined));
    return this.hold !== undefined;
  }

  private async waitForHold(): Promise<boolean> {
    if (this.cancelled) return false;
    const { resources } = this.session.dispatcher;
    const needs = resources.needsOf(this.action.kind === 'job' ? this.action.resources : undefined);
    this.hold = await new Promise((grant) => {
      this.interrupt = resources.wait(needs, grant);
    });
    this.interrupt = undefined;
    return !this.cancelled;
  }

  private release(): void {
    this.hold?.release();
    this.hold = undefined;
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

  private doneBy({ result, native, changes, exitCode, reads }: Outcome): Done {
    const key = this.task.step?.save;
    if (key === undefined) return { result, changes, exitCode, reads: reads?.context };
    const value = result ?? null;
    const saved: Change = { key, patch: native ? { op: 'set', value, native } : { op: 'set', value }, read: false };
    return { result, changes: [...(changes ?? []), saved], exitCode, reads: reads?.context };
  }

  private async conclude({ how, done }: { how: Reuse | Outcome; done?: Done }): Promise<Ending> {
    const { flow, task } = this;
    const closing = this.ticket?.close(done, how);
    const closed = closing instanceof Promise ? await closing : closing;
    const outcome = typeof how === 'string' ? {} : how;
    const error = closed?.error ? { message: closed.error } : outcome.error;
    // An allowed failure of a fan-out still hands on the results of the instances that succeeded.
    const partial = flow && error && task.step?.allowFailure && outcome.result !== undefined;
    const kept = partial ? this.doneBy(outcome) : error ? undefined : done;
    return {
      status: !error ? 'succeeded' : this.cancelled && !this.timedOut ? 'cancelled' : 'failed',
      reused: typeof how === 'string' ? how : undefined,
      result: flow ? outcome.result : kept?.result,
      changes: kept?.changes,
      reads: done?.reads ?? outcome.reads?.context,
      exitCode: done?.exitCode ?? outcome.exitCode,
      error: this.cancelled && !this.timedOut ? undefined : error,
      worker: outcome.worker,
      receipt: closed?.receipt,
      lineage: closed?.lineage ?? flow?.lineage,
      inner: flow?.effects,
      uncertain: flow ? flow.uncertain : this.session.settings.dryRun && typeof how !== 'string' && !task.fresh,
      timedOut: error !== undefined && this.timedOut,
    };
  }

  private query(job: Job): Query {
    const { task, session } = this;
    return {
      name: task.name,
      dependsOn: task.step?.dependsOn ?? [],
      job,
      save: task.step?.save,
      context: task.view,
      lineage: task.lineage,
      readyAt: task.readyAt,
      fresh: task.fresh,
      token: task,
      follows: (other) => task.follows(other as Task) || (other as Task).name === task.name,
      isSecret: (data) => holdsSecret(data, session.secrets),
      warn: (message) => session.warn(message),
      replay: (stream, data) =>
        session.emit({ type: 'output', step: task.id, stream, data: session.secrets.mask(data) }),
    };
  }
}

// Takes a job or a flow from its start to its end. It decides whether the step has to run at all: by the last run,
// its two tests and the cache.

import {
  type Change,
  type Fields,
  type Flow,
  holdsSecret,
  type Job,
  Overlay,
  type Patch,
  type Reuse,
  SKIPPED,
  valuesOf,
} from '@orch/core';
import { Attempts, CANCELLED } from './attempts.js';
import type { Outcome } from './executor.js';
import type { Session } from './session.js';
import type { Closed, Done, Query } from './store.js';
import { type Ending, errorOf, type Task } from './task.js';

interface Settled {
  how: Reuse | Outcome;
  /** Absent unless the step succeeded. */
  done: Done | undefined;
}

/** In a dry run, a step that would run. */
const PRETENDED: Settled = { how: {}, done: {} };

/** A list whose items have native forms is saved one item at a time, since only their language could join those. */
function patchesToSave(value: unknown, native: string | undefined, ofItems: (string | undefined)[] = []): Patch[] {
  if (native) return [{ op: 'set', value, native }];
  if (!Array.isArray(value) || !ofItems.some(Boolean)) return [{ op: 'set', value }];
  const appends = value.map((item, index): Patch => ({ op: 'append', items: [item], native: ofItems[index] }));
  return [{ op: 'set', value: [] }, ...appends];
}

function valuesSetBy(changes: readonly Change[]): Fields {
  const context = new Overlay();
  context.apply(changes);
  return valuesOf(context);
}

export class Execution {
  private readonly session: Session;
  private readonly attempts: Attempts;

  constructor(
    private readonly task: Task,
    private readonly action: Job | Flow,
  ) {
    this.session = task.plan.session;
    this.attempts = new Attempts(task, action);
  }

  get isWaiting(): boolean {
    return this.attempts.isWaiting;
  }

  cancel(force: boolean): void {
    this.attempts.cancel(force);
  }

  async run(): Promise<void> {
    const { action, task, session, attempts } = this;
    if (action.kind === 'flow') session.dispatcher.think(1);
    let ending: Ending;
    try {
      const settled = await this.settle();
      if (session.secretMakers.size > 0) session.findSecrets(valuesSetBy(settled.done?.changes ?? []));
      const closing = attempts.ticket?.close(settled.done, settled.how);
      ending = this.endingOf(settled, closing instanceof Promise ? await closing : closing);
    } catch (thrown) {
      ending = { status: 'failed', error: errorOf(thrown), attempts: attempts.count };
    }
    if (attempts.count === 0) ending.args = action.args;
    // In this order and with no wait between, so that its dependents compete for what it held.
    task.end(ending);
    attempts.release();
    if (action.kind === 'flow') session.dispatcher.think(-1);
  }

  /** Nothing is awaited unless it has to be, so that the jobs of a batch reach the executor together. */
  private async settle(): Promise<Settled> {
    const { action, task, attempts } = this;
    const { store, force, dryRun } = this.session.settings;
    if (action.kind === 'job') {
      if (!attempts.tryFirstHold(action) && !(await attempts.waitForHold())) return { how: CANCELLED, done: undefined };
      if (task.uncertain) return PRETENDED;
      const opening = store.open(this.query(action));
      attempts.ticket = opening instanceof Promise ? await opening : opening;
      const resuming = attempts.ticket.resumed();
      const resumed = resuming && (await resuming);
      if (resumed) return { how: 'resume', done: resumed };
    }
    const pretest = dryRun ? undefined : action.pretest;
    const donetest = dryRun ? undefined : action.donetest;
    const unready = pretest && (await attempts.test(pretest, 'the pretest failed'));
    if (unready) return { how: unready, done: undefined };
    if (donetest && !force && !(await attempts.test(donetest, ''))) return { how: 'donetest', done: {} };
    const restoring = attempts.cancelled ? undefined : attempts.ticket?.cached();
    const cached = restoring && (await restoring);
    if (cached && !(donetest && (await attempts.test(donetest, '')))) return { how: 'cache', done: cached };
    if (dryRun && action.kind === 'job') return PRETENDED;
    const outcome = await attempts.run(donetest);
    return { how: outcome, done: outcome.error ? undefined : this.doneBy(outcome) };
  }

  /** Whether running it could change what the reuse of its dependents goes by. */
  private get couldAlterKeys(): boolean {
    const { action, task } = this;
    if (action.kind === 'flow' || task.fresh) return false;
    const hasResult = action.work.kind === 'module' || task.step?.save !== undefined || action.parse !== undefined;
    return hasResult || Boolean(action.files?.outputs?.length);
  }

  private doneBy({ result, native, changes, exitCode, reads }: Outcome): Done {
    const key = this.task.step?.save;
    const { action, attempts } = this;
    const done = { result, changes, exitCode, reads: reads?.context };
    if (key === undefined) {
      const isGathered = action.kind === 'job' && action.work.kind === 'module' && action.work.needsResult;
      return native && isGathered ? { ...done, native } : done;
    }
    const saved = patchesToSave(result ?? null, native, attempts.flow?.natives);
    return { ...done, changes: [...(changes ?? []), ...saved.map((patch) => ({ key, patch, read: false }))] };
  }

  private endingOf({ how, done }: Settled, closed: Closed | undefined): Ending {
    const { task } = this;
    const { flow, timedOut, count } = this.attempts;
    const cancelled = this.attempts.cancelled && !timedOut;
    const outcome = typeof how === 'string' ? {} : how;
    if (flow && outcome.result === SKIPPED) return { status: 'skipped', lineage: flow.lineage, inner: flow.effects };
    const error = closed?.error ? { message: closed.error } : outcome.error;
    // An allowed failure of a fan-out still hands on the results of the instances that succeeded.
    const partial = flow && error && task.step?.allowFailure && outcome.result !== undefined;
    const kept = partial ? this.doneBy(outcome) : error ? undefined : done;
    return {
      status: !error ? 'succeeded' : cancelled ? 'cancelled' : 'failed',
      reused: typeof how === 'string' ? how : undefined,
      result: flow ? outcome.result : kept?.result,
      native: kept?.native,
      changes: kept?.changes,
      reads: done?.reads ?? outcome.reads?.context,
      exitCode: done?.exitCode ?? outcome.exitCode,
      error: cancelled ? undefined : error,
      worker: outcome.worker,
      receipt: closed?.receipt,
      lineage: closed?.lineage ?? flow?.lineage,
      inner: flow?.effects,
      uncertain: flow ? flow.uncertain : this.session.settings.dryRun && typeof how !== 'string' && this.couldAlterKeys,
      attempts: count,
      timedOut: error !== undefined && timedOut,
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
      restarted: task.plan.around.restarted,
      token: task,
      follows: (other) => task.follows(other as Task) || (other as Task).name === task.name,
      isSecret: (data) => holdsSecret(data, session.secrets),
      warn: (message) => session.warn(message),
      replay: (stream, data) =>
        session.emit({ type: 'output', step: task.id, stream, data: session.secrets.mask(data) }),
    };
  }
}

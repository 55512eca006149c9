// Where a run begins.

import { EVERYTHING, errorOf, type Fields, type Pipeline, type RunStatus, type StepError } from '@orch/core';
import { FlowRun } from './flow-run.js';
import { RunScope, type RunSettings } from './run-scope.js';

export interface ScheduledRun {
  /** Resolves once `run-end` has been emitted. */
  ended: Promise<Exclude<RunStatus, 'running'>>;
  /** The context as it stands, with no secret masked. */
  context(): Fields;
  /** Cancels all but the clean-up. With `force`, that too. */
  cancel(force?: boolean): void;
}

/**
 * `cleanUp` ends what the steps left running, and may fail the run. It comes before `run-end`, so that their last
 * output is not lost.
 */
export function schedule(
  pipeline: Pipeline,
  context: ReadonlyMap<string, unknown>,
  settings: RunSettings,
  cleanUp?: () => Promise<StepError | undefined>,
): ScheduledRun {
  const scope = new RunScope(settings, FlowRun.of);
  const root = FlowRun.root(scope, context);
  let interrupted = false;

  async function run(): Promise<Exclude<RunStatus, 'running'>> {
    let error: StepError | undefined;
    try {
      await root.runOwn(pipeline, settings.selection ?? EVERYTHING);
    } catch (thrown) {
      error = errorOf(thrown);
    }
    await root.close();
    scope.dispatcher.close();
    const lateError = await cleanUp?.();
    error ??= lateError;
    await scope.locks.atEnd?.release();
    for (const stream of scope.lateStreams) stream.flush();
    if (scope.fatalRaces > 0) error ??= { message: 'steps race for the context' };
    const status = interrupted ? 'interrupted' : error ? 'failed' : 'succeeded';
    const changes = root.assigned.size > 0 ? [...root.assigned.values()] : undefined;
    scope.emit({ type: 'run-end', time: scope.now(), status, error: interrupted ? undefined : error, changes });
    return status;
  }

  return {
    ended: run(),
    context: () => root.values(),
    cancel(force = false) {
      interrupted = true;
      root.cancel({ reason: 'interrupted', force });
    },
  };
}

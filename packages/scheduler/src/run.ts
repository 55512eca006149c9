// Where a run begins.

import type { Fields, Pipeline, RunStatus, StepError } from '@orch/core';
import { FlowRun } from './flow-run.js';
import { runSections } from './pipeline.js';
import { type RunSettings, Session } from './session.js';
import { errorOf } from './task.js';

export interface ScheduledRun {
  /** Resolves once `run-end` has been emitted. */
  ended: Promise<Exclude<RunStatus, 'running'>>;
  /** The context as it stands, with no secret masked. */
  context(): Fields;
  /** Cancels all but the clean-up. With `force`, that too. */
  cancel(force?: boolean): void;
}

/** `cleanUp` ends what the steps left running. It comes before `run-end`, so that their last output is not lost. */
export function schedule(
  pipeline: Pipeline,
  context: ReadonlyMap<string, unknown>,
  settings: RunSettings,
  cleanUp?: () => Promise<void>,
): ScheduledRun {
  const session = new Session(settings);
  const root = FlowRun.root(session, context);
  let interrupted = false;

  async function run(): Promise<Exclude<RunStatus, 'running'>> {
    let error: StepError | undefined;
    try {
      await runSections(root, pipeline, settings.targets ?? []);
    } catch (thrown) {
      error = errorOf(thrown);
    }
    await root.close();
    await cleanUp?.();
    for (const stream of session.lateStreams) stream.flush();
    if (session.fatalRaces > 0) error ??= { message: 'steps race for the context' };
    const status = interrupted ? 'interrupted' : error ? 'failed' : 'succeeded';
    const changes = root.assigned.size > 0 ? [...root.assigned.values()] : undefined;
    session.emit({ type: 'run-end', time: session.now(), status, error: interrupted ? undefined : error, changes });
    return status;
  }

  return {
    ended: run(),
    context: () => root.values(),
    cancel(force = false) {
      interrupted = true;
      root.cancel(force);
    },
  };
}

// Works out what a run takes over from the last one, under --resume, --only and --watch.

import { type Given, InvalidInput, type Pipeline } from '@orch/core';
import { displayPath } from '@orch/files';
import { type RunsFolder, StoredRun } from '@orch/store';

/** Starting values from a context file or a caller, with their text for the journal. */
export interface GivenValues {
  values: ReadonlyMap<string, unknown>;
  text: string | undefined;
}

export interface ContinueOptions {
  context?: GivenValues;
  assignments?: ReadonlyMap<string, string>;
  targets?: readonly string[];
  resume?: boolean;
  only?: boolean;
  /** Reuses what still holds of this run, even if it succeeded. */
  after?: string;
}

export interface Continuation {
  last: StoredRun | undefined;
  given: Given;
  contextText: string | undefined;
  targets: readonly string[];
}

function isUnfinished({ state, header }: StoredRun): boolean {
  return state.status !== 'succeeded' || header.partial === true;
}

function lastRun(
  runs: RunsFolder,
  pipeline: Pipeline,
  { resume, only, after }: ContinueOptions,
): StoredRun | undefined {
  if (after !== undefined) return pipeline.resumable === true ? StoredRun.read(runs, after) : undefined;
  if (!resume && !only) return undefined;
  const [last] = StoredRun.all(runs);
  if (last?.state.status === 'running') {
    throw new InvalidInput(
      `run ${last.id} of ${displayPath(pipeline.file)} is still running, as process ${last.header.owner.pid}`,
    );
  }
  if (!last || (!only && !isUnfinished(last))) return undefined;
  if (pipeline.resumable === true) return last;
  throw new InvalidInput(
    `${displayPath(pipeline.file)} cannot be resumed: ${pipeline.resumable.because}`,
    'run it again from the start',
  );
}

export function continuationOf(runs: RunsFolder, pipeline: Pipeline, options: ContinueOptions): Continuation {
  const last = lastRun(runs, pipeline, options);
  const { context, assignments = new Map<string, string>(), targets = [] } = options;
  const fresh = {
    last,
    given: { values: context?.values ?? new Map(), assignments },
    contextText: context?.text,
    targets,
  };
  if (!last || options.after !== undefined) return fresh;

  const { header } = last;
  const resumed = { ...fresh, targets: targets.length > 0 ? targets : header.targets };
  if (context) return resumed;
  const { values, text } = last.given();
  const withheld = header.withheld?.filter((key) => !assignments.has(key)) ?? [];
  if (withheld.length > 0) {
    throw new InvalidInput(
      `"${withheld[0]}" held a secret, so the last run did not store it`,
      'give the starting context again',
    );
  }
  return {
    ...resumed,
    given: { values, assignments: new Map([...header.assignments, ...assignments]) },
    contextText: text,
  };
}

/** Whether it does only a part of an unfinished run, so that its success does not finish that run. */
export function leavesUnfinished({ last, targets }: Continuation, { only, resume }: ContinueOptions): boolean {
  if (!last || !isUnfinished(last)) return false;
  const wanted = last.header.targets;
  const coversAll = targets.length === 0 || (wanted.length > 0 && wanted.every((name) => targets.includes(name)));
  return only === true || (resume === true && !coversAll);
}

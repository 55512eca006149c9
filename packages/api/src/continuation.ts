// Works out what a run takes over from an earlier one, under --resume, --only and --watch.

import { type Given, InvalidInput, type Pipeline } from '@orch/core';
import { displayPath } from '@orch/files';
import { type RunsFolder, StoredRun } from '@orch/store';
import { findRun } from './stored.js';

/** Starting values from a context file or a caller, with their text for the journal. */
export interface GivenValues {
  values: ReadonlyMap<string, unknown>;
  text: string | undefined;
}

export interface ContinueOptions {
  context?: GivenValues;
  assignments?: ReadonlyMap<string, string>;
  targets?: readonly string[];
  /** Further arguments for the targets' commands. */
  args?: readonly string[];
  /** Only what a change since this git ref can affect. */
  since?: string;
  resume?: boolean;
  only?: boolean;
  /** The run that `resume` or `only` goes on from, if not the last. */
  run?: string;
  /** Reuses what still holds of this run, even if it succeeded. */
  after?: string;
}

export interface Continuation {
  last: StoredRun | undefined;
  given: Given;
  contextText: string | undefined;
  targets: readonly string[];
  args: readonly string[] | undefined;
  since: string | undefined;
}

export function isUnfinished({ state, header }: StoredRun): boolean {
  return state.status !== 'succeeded' || header.partial === true;
}

/** The run, as far as later ones have taken it, so that nothing which they finished is done again. */
function latestOf(runs: RunsFolder, pipeline: Pipeline, id: string, only: boolean | undefined): StoredRun {
  let latest = findRun(runs, id, pipeline.file);
  for (const later of runs.ids().filter((other) => Number(other) > Number(id))) {
    const run = StoredRun.read(runs, later);
    if (run?.header.resumes === latest.id) latest = run;
  }
  if (only || isUnfinished(latest)) return latest;
  const how = latest.id === id ? 'succeeded' : `was finished by run ${latest.id}`;
  throw new InvalidInput(`run ${id} ${how}, so there is nothing to resume`, 'orch history lists the runs');
}

function lastRun(
  runs: RunsFolder,
  pipeline: Pipeline,
  { resume, only, run, after }: ContinueOptions,
): StoredRun | undefined {
  if (after !== undefined) return pipeline.resumable === true ? StoredRun.read(runs, after) : undefined;
  if (!resume && !only) return undefined;
  const [last] = run === undefined ? StoredRun.all(runs) : [latestOf(runs, pipeline, run, only)];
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
  const { context, assignments = new Map<string, string>(), targets = [], args, since } = options;
  const fresh = {
    last,
    given: { values: context?.values ?? new Map(), assignments },
    contextText: context?.text,
    targets,
    args,
    since,
  };
  if (!last || options.after !== undefined) return fresh;

  const { header } = last;
  // Naming steps makes a new choice. Otherwise it is that run's, with what went with it.
  if (targets.length === 0 && header.args === null && !args) {
    throw new InvalidInput(
      'the arguments after -- held a secret, so the last run did not store them',
      'give them again',
    );
  }
  const choice = { targets: header.targets, args: args ?? header.args ?? undefined, since: since ?? header.since };
  const resumed = targets.length > 0 ? fresh : { ...fresh, ...choice };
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
export function leavesUnfinished({ last, targets, since }: Continuation, { only, resume }: ContinueOptions): boolean {
  if (!last || !isUnfinished(last)) return false;
  const wanted = last.header.targets;
  const coversAll = targets.length === 0 || (wanted.length > 0 && wanted.every((name) => targets.includes(name)));
  const isNarrower = since !== undefined && since !== last.header.since;
  return only === true || (resume === true && (isNarrower || !coversAll));
}

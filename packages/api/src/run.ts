// Where the parts meet: it gives a loaded pipeline to the scheduler, with an executor, a store and listeners.

import path from 'node:path';
import {
  didYouMean,
  encode,
  type Fields,
  InvalidInput,
  type Listener,
  maskEvent,
  type Pipeline,
  type RunEvent,
  RunState,
  Secrets,
} from '@orch/core';
import { causeOf, displayPath } from '@orch/files';
import { schedule, systemClock } from '@orch/scheduler';
import { Durations, Journal, type Opening, RunStore, type StoreOptions } from '@orch/store';
import { VERSION } from './build.js';
import { type Continuation, continuationOf, leavesUnfinished, type Wishes } from './continuation.js';
import { cacheBytes, type Places, sharedCacheFolder, stateFolderFor } from './places.js';
import type { Workspace } from './workspace.js';

export interface RunRequest extends Wishes, Places {
  phased?: boolean;
  failFast?: boolean;
  strict?: boolean;
  force?: boolean;
  dryRun?: boolean;
  /** What its runs are filed under, and the folder that holds `.orch`, if not the pipeline's file and folder. */
  home?: { identity: string; dir: string };
  /** What relative times such as `-1d` count from, if not now. */
  startedAt?: number;
  observe?: StoreOptions['observe'];
}

export interface Run {
  readonly state: RunState;
  /** Whether it has a journal from which it could go on. */
  readonly resumable: boolean;
  /** Resolves when all its threads and processes have ended. That closes the workspace. */
  readonly ended: Promise<RunState>;
  /** With no secret masked. */
  context(): Fields;
  mask<T>(value: T): T;
  /** The first call lets clean-up steps run. A second ends everything at once. */
  cancel(): void;
}

function checkTargets({ plan, drive, groups }: Pipeline, targets: readonly string[], only: boolean | undefined): void {
  if (only && drive) throw new InvalidInput('--only does not work with a pipeline of this format');
  if (only && targets.length === 0) throw new InvalidInput('--only needs the names of the steps to run');
  const names = targets.length > 0 && !drive ? new Set(plan.map((step) => step.name)) : undefined;
  const problems = targets.flatMap((target) => {
    if (groups?.has(target) === false)
      return [{ message: `unknown group "${target}"`, hint: didYouMean(target, groups.keys()) }];
    if (!names || names.has(target)) return [];
    const outer = target.split(/[[/]/)[0]!;
    const hint = names.has(outer) ? `only a whole step can be named: "${outer}"` : didYouMean(target, names);
    return [{ message: `unknown step "${target}"`, hint }];
  });
  if (problems.length > 0) throw new InvalidInput(problems);
}

/** Throws InvalidInput if nothing can run. The caller then still has to close the workspace. */
export function startRun(
  workspace: Workspace,
  pipeline: Pipeline,
  request: RunRequest,
  listeners: readonly Listener[],
): Run {
  const { dryRun = false, force, only = false } = request;
  const { identity, dir } = request.home ?? { identity: pipeline.file, dir: path.dirname(pipeline.file) };
  const folder = stateFolderFor(dir, request);
  const runs = folder.runsOf(identity);
  const continuation = continuationOf(runs, pipeline, request);
  const { last, targets } = continuation;
  checkTargets(pipeline, targets, only);
  const context = pipeline.start(continuation.given);
  const maxBytes = cacheBytes();
  if (pipeline.threads && !dryRun && !workspace.cluster) void workspace.executor.warm();

  const secrets = new Secrets();
  const made = pipeline.secretsIn?.(Object.fromEntries(context)) ?? [];
  for (const secret of [...workspace.secrets, ...(pipeline.secrets ?? []), ...made]) secrets.add(secret);
  const state = new RunState(() => secrets.mask(context));
  const all = [...listeners];
  const emit = (event: RunEvent): void => {
    state.apply(event);
    for (const listener of all) listener.handle(event, state);
  };
  const warn = (message: string): void => emit(maskEvent({ type: 'notice', level: 'warn', message }, secrets));

  const time = systemClock.now();
  const opening = openingOf(continuation, context, request, time, secrets);
  let journal: Journal | undefined;
  let unusable: unknown;
  try {
    if (!dryRun) folder.prepare();
    journal = dryRun ? undefined : new Journal(runs, opening, warn);
  } catch (error) {
    if (error instanceof InvalidInput) throw error;
    unusable = error;
  }
  if (journal) all.unshift(journal);
  const durations = new Durations(runs);
  const cacheFolder = sharedCacheFolder(request) ?? (unusable ? undefined : folder.cache);
  const store = new RunStore({
    file: pipeline.file,
    root: path.dirname(pipeline.file),
    env: workspace.env,
    hasher: workspace.hasher,
    code: (file, since) => workspace.loader.code(file, since),
    runtime: (work) => workspace.executor.runtimeOf(work),
    state: folder,
    cacheFolder,
    cacheBytes: maxBytes,
    generation: opening.header.generation,
    last: last?.kept,
    resumable: only ? undefined : last?.kept,
    noCache: force ? '--force was given' : only ? '--only was given' : undefined,
    noStore: only,
    dryRun,
    estimateMs: (name) => durations.get(name),
    flush: () => journal?.flush(),
    warn,
    observe: request.observe,
  });

  const jobs = workspace.options.jobs ?? pipeline.jobs ?? workspace.cores;
  const looseLimit = workspace.options.jobs === undefined && jobs > workspace.cores;
  const { file, format, description } = pipeline;
  emit({ type: 'run-start', id: journal?.id ?? '', file, format, description, jobs, looseLimit, time });
  if (unusable)
    warn(`cannot keep state in ${displayPath(folder.path)} (${causeOf(unusable)}), so this run has no journal`);
  if (last && request.resume) emit({ type: 'notice', level: 'info', message: `Resuming run ${last.id}` });

  const { phased, failFast, strict } = request;
  const { executor, cluster } = workspace;
  const remote = cluster?.begin({
    version: VERSION,
    site: workspace,
    secrets,
    stateFolder: folder.path,
    cacheFolder,
    cacheBytes: maxBytes,
    logLevel: workspace.options.logLevel ?? 'info',
    warn,
  });
  const { startedAt } = opening.header;
  const settings = { jobs, executor, remote, store, clock: systemClock, emit, secrets, startedAt, targets };
  const scheduled = schedule(
    pipeline,
    context,
    { ...settings, phased, failFast, strict, force, dryRun, only },
    async () => {
      await Promise.all([workspace.stop(), store.close()]);
    },
  );
  let cancels = 0;
  return {
    state,
    resumable: journal !== undefined && pipeline.unresumable === undefined,
    context: scheduled.context,
    mask: (value) => secrets.mask(value),
    cancel() {
      if (++cancels > 1) workspace.hurry();
      scheduled.cancel(cancels > 1);
    },
    ended: scheduled.ended.then(() => {
      journal?.close();
      if (journal) durations.save(state);
      return state;
    }),
  };
}

function openingOf(
  continuation: Continuation,
  context: ReadonlyMap<string, unknown>,
  request: RunRequest,
  now: number,
  secrets: Secrets,
): Opening {
  const { last, given, contextText } = continuation;
  const partial = leavesUnfinished(continuation, request);
  const isSecret = ([, value]: [string, unknown]): boolean => !Object.is(secrets.mask(value), value);
  const withheld = secrets.any
    ? [...new Map([...given.values, ...given.assignments])].filter(isSecret).map(([key]) => key)
    : [];
  const values = secrets.mask(given.values);
  return {
    header: {
      startedAt: last && request.after === undefined ? last.header.startedAt : (request.startedAt ?? now),
      generation: last ? last.header.generation + 1 : 0,
      targets: [...(partial && last ? last.header.targets : continuation.targets)],
      partial: partial || undefined,
      assignments: secrets.mask([...given.assignments]),
      context: secrets.mask([...context].filter(([key, value]) => given.values.get(key) !== value)),
      withheld: withheld.length > 0 ? withheld : undefined,
    },
    contextText: values === given.values ? contextText : encode([...values]),
    continues: last && { id: last.id, kept: last.kept, exclusive: request.after === undefined },
  };
}

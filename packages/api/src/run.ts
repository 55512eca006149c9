// Where the parts meet: it gives a loaded pipeline to the scheduler, with an executor, reuse and listeners.

import path from 'node:path';
import {
  encode,
  type Failure,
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
import { type ServiceRunner, schedule, systemClock } from '@orch/scheduler';
import { Durations, Journal, type Opening, type ReuseOptions, RunReuse, type RunValues } from '@orch/store';
import { VERSION } from './build.js';
import {
  type Continuation,
  type ContinueOptions,
  continuationOf,
  isUnfinished,
  leavesUnfinished,
} from './continuation.js';
import { Failures } from './failures.js';
import { shareOfMachine } from './machine.js';
import { cacheBytes, openCache, type Places, remoteCacheFor, sharedCacheFolder, stateFolderFor } from './places.js';
import type { RunHost } from './run-host.js';
import { selectionFor } from './selection.js';

export interface RunRequest extends ContinueOptions, Places {
  phased?: boolean;
  failFast?: boolean;
  strict?: boolean;
  force?: boolean;
  dryRun?: boolean;
  /** What its runs are filed under, and the folder that holds `.orch`, if not the pipeline's file and folder. */
  home?: { identity: string; dir: string };
  /** What relative times such as `-1d` count from, if not now. */
  startedAt?: number;
  /** Runs the services, and keeps those that stay up for a later run. */
  services?: ServiceRunner;
  /** Told when a step fails while it has the terminal, in time to cancel the run before anything else starts. */
  onFailureAtTerminal?(exitCode: number | undefined): Promise<void>;
  audit?: boolean;
  observe?: ReuseOptions['observe'];
  observeTrace?: ReuseOptions['observeTrace'];
  /** About the request itself, to be said as the run starts. */
  warnings?: readonly string[];
}

export interface Run {
  readonly state: RunState;
  /** Whether it has a journal from which it could go on. */
  readonly resumable: boolean;
  /** Resolves when all its threads and processes have ended. That closes the host. */
  readonly ended: Promise<RunState>;
  /** What the references in `state` stand for. */
  readonly values: RunValues;
  /** With no secret masked. */
  context(): Fields;
  /** With secrets masked. */
  failures(): Failure[];
  mask<T>(value: T): T;
  /** The first call lets clean-up steps run. A second ends everything at once. */
  cancel(): void;
}

/** Rejects with InvalidInput if nothing can run. The caller then still has to close the host. */
export async function startRun(
  host: RunHost,
  pipeline: Pipeline,
  request: RunRequest,
  listeners: readonly Listener[],
): Promise<Run> {
  const { dryRun = false, force, only = false } = request;
  const { identity, dir } = request.home ?? { identity: pipeline.file, dir: path.dirname(pipeline.file) };
  const folder = stateFolderFor(dir, request);
  const runs = folder.runsOf(identity);
  const continuation = continuationOf(runs, pipeline, request);
  const { last } = continuation;
  const sharedCache = sharedCacheFolder(request);
  const ownFolders = [folder.path, ...(sharedCache ? [sharedCache] : [])];
  const places = { state: folder, runs, cache: sharedCache ?? folder.cache, ownFolders };
  const { selection, warnings } = await selectionFor(host, pipeline, continuation, { only, ...places });
  const context = pipeline.start(continuation.given);
  const maxBytes = cacheBytes();
  const remoteCache = await remoteCacheFor(request);
  if (request.cacheWrite && !remoteCache) warnings.push('--cache-write does nothing without --cache-url');
  const machine = await shareOfMachine(host, host.options.jobs ?? pipeline.jobs ?? host.cores);
  if (pipeline.threads && !dryRun && !host.cluster) void host.executor.warm();

  const secrets = new Secrets();
  const made = pipeline.secretsIn?.(Object.fromEntries(context)) ?? [];
  for (const secret of [...host.secrets, ...(pipeline.secrets ?? []), ...made]) secrets.add(secret);
  for (const credential of remoteCache?.address.credentials ?? []) secrets.add(credential);
  const state = new RunState(() => secrets.mask(context));
  const failures = new Failures();
  const all = [failures, ...listeners];
  const emit = (event: RunEvent): void => {
    state.apply(event);
    for (const listener of all) listener.handle(event, state);
  };
  const warn = (message: string): void => emit(maskEvent({ type: 'notice', level: 'warn', message }, secrets));

  const time = systemClock.now();
  const opening = openingOf(pipeline, continuation, context, request, time, secrets);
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
  const values = host.values.useRun(runs, journal?.id, secrets);
  const durations = new Durations(runs);
  const cacheFolder = sharedCache ?? (unusable ? undefined : folder.cache);
  const remoteUser = { secrets, warn, emit: (event: RunEvent) => emit(maskEvent(event, secrets)) };
  const reuse = new RunReuse({
    file: pipeline.file,
    root: path.dirname(pipeline.file),
    given: continuation.given,
    outline: () => pipeline.outline(),
    env: remoteCache?.keyVariables(host.env) ?? host.env,
    hasher: host.hasher,
    values,
    code: (file, since, env) => host.loader.under(env).code(file, since),
    runtime: (work) => host.executor.runtimeOf(work),
    state: folder,
    cache:
      cacheFolder === undefined ? undefined : { folder: cacheFolder, open: () => openCache(cacheFolder, maxBytes) },
    remote: remoteCache && ((local) => remoteCache.open(local, remoteUser)),
    generation: opening.header.generation,
    last: last?.kept,
    lastStartedAt: last?.header.startedAt,
    lastIsUnfinished: opening.header.resumes !== undefined,
    strict: request.strict,
    force,
    only,
    dryRun,
    warn,
    mask: (text) => secrets.mask(text),
    audit: request.audit,
    observe: request.observe,
    observeTrace: request.observeTrace,
  });

  const { jobs } = machine;
  const looseLimit = host.options.jobs === undefined && jobs > host.cores;
  const { file, format, description } = pipeline;
  emit({ type: 'run-start', id: journal?.id ?? '', file, format, description, jobs, looseLimit, time });
  warnings.push(
    ...machine.warnings,
    ...(request.warnings ?? []),
    ...(pipeline.warningsAbout?.(continuation.given) ?? []),
  );
  for (const warning of warnings) warn(warning);
  if (unusable)
    warn(`cannot keep state in ${displayPath(folder.path)} (${causeOf(unusable)}), so this run has no journal`);
  if (last && request.resume) emit({ type: 'notice', level: 'info', message: `Resuming run ${last.id}` });

  const { phased, failFast, strict } = request;
  const { executor, cluster } = host;
  const remote = cluster?.begin({
    version: VERSION,
    host,
    secrets,
    stateFolder: folder.path,
    cacheFolder,
    cacheBytes: maxBytes,
    remoteCache: remoteCache?.offer,
    openRemote: remoteCache && ((local) => remoteCache.openBackend(local, remoteUser)),
    logLevel: host.options.logLevel ?? 'info',
    warn,
  });
  const { startedAt, firstId } = opening.header;
  const facts = {
    stored: values,
    runId: firstId ?? journal?.id ?? runs.nextId(),
    describeFailures: (ids: readonly number[]) => failures.among(ids.map((id) => state.steps[id]!)),
  };
  const settings = { jobs, machine, executor, remote, reuse, clock: systemClock, emit, secrets, startedAt, selection };
  const history = {
    estimateMs: (name: string) => durations.get(name),
    lastPeakBytes: (name: string) => durations.peakOf(name),
    flush: () => journal?.flush(),
  };
  const { services, onFailureAtTerminal } = request;
  const scheduled = schedule(
    pipeline,
    context,
    { ...settings, ...history, ...facts, phased, failFast, strict, force, dryRun, services, onFailureAtTerminal },
    async () => {
      const [, message] = await Promise.all([host.stop(), reuse.close()]);
      return message === undefined ? undefined : { message };
    },
  );
  let cancels = 0;
  return {
    state,
    resumable: journal !== undefined && pipeline.resumable === true,
    values,
    context: () => values.open(scheduled.context()),
    failures: () => failures.among(state.top),
    mask: (value) => secrets.mask(value),
    cancel() {
      remoteCache?.stop(cancels > 0);
      if (++cancels > 1) host.hurry();
      scheduled.cancel(cancels > 1);
    },
    ended: scheduled.ended.then(() => {
      machine.close();
      journal?.close();
      if (journal) durations.save(state);
      return state;
    }),
  };
}

function openingOf(
  { params, keepRuns }: Pipeline,
  continuation: Continuation,
  context: ReadonlyMap<string, unknown>,
  request: RunRequest,
  now: number,
  secrets: Secrets,
): Opening {
  const { last, given, contextText } = continuation;
  const partial = leavesUnfinished(continuation, request);
  const choice = partial && last ? last.header : continuation;
  const isSecret = ([, value]: [string, unknown]): boolean => !Object.is(secrets.mask(value), value);
  const withheld = secrets.any
    ? [...new Map([...given.values, ...given.assignments])].filter(isSecret).map(([key]) => key)
    : [];
  const values = secrets.mask(given.values);
  const resumed = request.after === undefined ? last : undefined;
  return {
    header: {
      startedAt: resumed?.header.startedAt ?? request.startedAt ?? now,
      firstId: resumed?.header.firstId ?? resumed?.id,
      generation: last ? last.header.generation + 1 : 0,
      targets: [...choice.targets],
      args: choice.args?.some((word) => secrets.mask(word) !== word) ? null : choice.args && [...choice.args],
      since: choice.since,
      resumes: last && request.after === undefined && isUnfinished(last) ? last.id : undefined,
      partial: partial || undefined,
      assignments: secrets.mask([...given.assignments]),
      params: params?.length ? params : undefined,
      context: secrets.mask([...context].filter(([key, value]) => given.values.get(key) !== value)),
      withheld: withheld.length > 0 ? withheld : undefined,
    },
    keepRuns,
    contextText: values === given.values ? contextText : encode([...values]),
    continues: last && { id: last.id, kept: last.kept, exclusive: request.after === undefined },
  };
}

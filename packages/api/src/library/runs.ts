// `runPipeline` and `loadRun`.

import {
  copy,
  didYouMean,
  encode,
  type Fields,
  type RunEvent as InnerEvent,
  InvalidInput,
  isFields,
  parseBytes,
  type RunState,
  ValueError,
} from '@orch/core';
import { summarizeStep } from '@orch/report';
import type { RunValues } from '@orch/store';
import type { GivenValues } from '../continuation.js';
import { type RunRequest, startRun } from '../run.js';
import { RunHost } from '../run-host.js';
import { findRun, resultOf, runsOf, valuesOf } from '../stored.js';
import type { LoadRunOptions, Run, RunEvent, RunOptions } from './types.js';

/** As records, so that the compiler keeps them complete. */
const RUN_OPTIONS: Record<keyof RunOptions, true> = {
  jobs: true,
  memory: true,
  context: true,
  steps: true,
  failFast: true,
  phased: true,
  strict: true,
  resume: true,
  force: true,
  only: true,
  stateDir: true,
  cacheDir: true,
  cacheUrl: true,
  cacheWrite: true,
  queue: true,
  signal: true,
  onEvent: true,
};
const LOAD_OPTIONS: Record<keyof LoadRunOptions, true> = { run: true, stateDir: true };

function unknownOptions(caller: string, options: object, known: object): string[] {
  return Object.entries(options).flatMap(([name, value]) => {
    if (Object.hasOwn(known, name) || value === undefined) return [];
    const hint = didYouMean(name, Object.keys(known));
    return `${caller} ignores the unknown option "${name}"${hint ? `; ${hint}` : ''}`;
  });
}

/** Stored values are opened only when they are asked for. */
function publicRun(state: RunState, values: RunValues, finalContext: () => Fields): Run {
  let context: Fields | undefined;
  let steps: Run['steps'] | undefined;
  const run: Run = {
    id: state.start?.id ?? '',
    status: state.status,
    get context() {
      context ??= finalContext();
      return context;
    },
    get steps() {
      steps ??= values.show(state.ordered().map(summarizeStep));
      return steps;
    },
    result: <T>(name: string) => resultOf(state, name, values) as T,
  };
  return values.any ? run : { ...run };
}

function publicEvent(event: InnerEvent, state: RunState, values: RunValues): RunEvent | undefined {
  const step = ('step' in event && state.step(event.step)?.name) || null;
  switch (event.type) {
    case 'run-start':
      return { type: 'run-start', id: event.id };
    case 'attempt-start':
      return { type: 'step-start', step: step!, attempt: event.attempt };
    case 'output':
      return { type: 'output', step, stream: event.stream, text: event.data.toString() };
    case 'log':
      return { type: 'log', step, level: event.level, message: event.message, fields: event.fields ?? {} };
    case 'progress':
      return { type: 'progress', step, fraction: event.fraction, text: event.text ?? null };
    case 'step-end':
      return {
        type: 'step-end',
        step: step!,
        ...(copy(values.show(summarizeStep(state.steps[event.step]!))) as Run['steps'][number]),
      };
    case 'notice':
      return event.level === 'info' ? undefined : { type: 'warning', message: event.message };
    case 'run-end':
      return { type: 'run-end', status: event.status };
    default:
      return undefined;
  }
}

function givenValues(context: unknown): GivenValues | undefined {
  if (context === undefined) return undefined;
  try {
    const copied = copy(context);
    if (!isFields(copied)) throw new InvalidInput('the context must be an object');
    return { values: new Map(Object.entries(copied)), text: encode(Object.entries(copied)) };
  } catch (error) {
    throw error instanceof ValueError ? new InvalidInput(error.describe('context')) : error;
  }
}

/** Only what the library offers, whatever else the caller's object holds. */
function requestOf(options: RunOptions): RunRequest {
  const { context, steps, failFast, phased, strict, resume, force, only, stateDir, cacheDir, cacheUrl, cacheWrite } =
    options;
  const flags = { failFast, phased, strict, resume, force, only, stateDir, cacheDir, cacheUrl, cacheWrite };
  return { ...flags, context: givenValues(context), targets: steps };
}

function bytesOf(memory: RunOptions['memory']): number | undefined {
  const bytes = memory === undefined ? undefined : parseBytes(String(memory));
  if (memory !== undefined && !bytes) throw new InvalidInput('memory must be a size above zero, such as "8GB"');
  return bytes;
}

export async function runPipeline(file: string, options: RunOptions): Promise<Run> {
  const { jobs, signal, onEvent } = options;
  if (jobs !== undefined && !(Number.isInteger(jobs) && jobs >= 1))
    throw new InvalidInput('jobs must be a whole number, at least 1');
  const warnings = unknownOptions('runPipeline', options, RUN_OPTIONS);
  const request = { ...requestOf(options), warnings };
  if (!onEvent) for (const warning of warnings) process.emitWarning(warning);
  if (options.cacheWrite !== undefined && typeof options.cacheWrite !== 'boolean')
    throw new InvalidInput('cacheWrite must be true or false');
  const host = new RunHost({ jobs, memory: bytesOf(options.memory) });
  const failures: unknown[] = [];
  let cancel = (): void => {};
  // A listener that throws must not leave the run half done. It is cancelled, and the error comes afterwards.
  const handle = (event: InnerEvent, state: RunState): void => {
    try {
      const shown = failures.length === 0 ? publicEvent(event, state, host.values) : undefined;
      if (shown) onEvent?.(shown);
    } catch (error) {
      failures.push(error);
      queueMicrotask(() => cancel());
    }
  };
  // Never from within an event, where the scheduler is in the middle of a change.
  const onAbort = (): void => queueMicrotask(() => cancel());
  try {
    const pipeline = await host.load(file);
    if (options.queue) await host.connect(options.queue, pipeline);
    const run = await startRun(host, pipeline, request, onEvent ? [{ handle }] : []);
    cancel = () => run.cancel();
    signal?.addEventListener('abort', onAbort);
    if (signal?.aborted) cancel();
    const state = await run.ended;
    if (failures.length > 0) throw failures[0];
    return publicRun(state, run.values, run.context);
  } finally {
    signal?.removeEventListener('abort', onAbort);
    await host.close();
  }
}

export function loadRun(file: string, options: LoadRunOptions): Run {
  for (const warning of unknownOptions('loadRun', options, LOAD_OPTIONS)) process.emitWarning(warning);
  const runs = runsOf(file, options);
  const run = findRun(runs, options.run, file);
  const values = valuesOf(runs, run);
  return publicRun(run.state, values, () => values.open(run.state.context()));
}

// What the scheduler needs from whatever remembers finished work. All that passes is plain records.

import type { Change, ContextView, Env, Files, Job, Key, Receipt, ReuseSource, Stream, TraceRequest } from '@orch/core';
import type { Outcome } from './executor.js';

export type Awaitable<T> = T | Promise<T>;

/** Declared outputs as a step left them, on top of those made before. A join, or a step with only inputs, has none of its own. */
export interface Made {
  own?: { files: Files; outputs: Key };
  before: readonly Made[];
}

/** What a step inherits from all its ancestors. */
export interface Lineage {
  /** The latest generation in which one of them really ran. */
  generation: number;
  /** A digest of their declared files. */
  files: string;
  made?: Made;
  /** A digest of what those that were traced wrote, where they declare no outputs. */
  written?: string;
  /** A digest of the keys of those that run every time and use a service, such as a migration. */
  served?: string;
}

export const NO_LINEAGE: Lineage = { generation: 0, files: '' };

/** A step's place among the others of the run. */
export interface Position {
  readonly name: string;
  /** Whether the other step is sure to have ended before this one starts. */
  follows(other: Position): boolean;
}

export interface StepFacts {
  name: string;
  position: Position;
  dependsOn: readonly string[];
  job: Job;
  save: string | undefined;
  context: ContextView;
  lineage: Lineage;
  readyAt: number;
  fresh: boolean;
  /** The flow around it starts over, so it cannot be resumed. */
  restarted: boolean;
  /** Those among its ancestors, each with a digest of its definition and files, and the variables that it declares. */
  services?: readonly { name: string; digest: string; env?: Env }[];
  /** Gives up what the step holds until the transfer ends. `stop` must end it, and is called if the step is cancelled. */
  awaitNetwork<T>(transfer: Promise<T>, stop: () => void): Promise<T>;
}

/** The lasting effects of a step that succeeded. */
export interface Done {
  result?: unknown;
  native?: string;
  changes?: readonly Change[];
  exitCode?: number;
  /** The context keys that it read. */
  reads?: readonly string[];
}

export interface Hit {
  /** What the resumed run left is in place already. The cache's has to be restored. */
  source: 'resume' | 'cache';
  done: Done;
}

/** A step that has been checked. An implementation adds what it needs, and gets its own records back. */
export interface Checked {
  /** Absent from a miss. */
  readonly hit?: Hit;
  /** Set by `begin`, for an attempt that is to be traced. */
  readonly trace?: TraceRequest;
  /** A step that has been checked, and must end before this one is checked again. */
  readonly waitsFor?: Position;
  /** Takes the step's masked output, if a later hit is to replay it. */
  readonly printed?: { write(stream: Stream, data: Buffer): void };
}

/** How a checked step ended. */
export interface Settlement {
  /** What stood in for it, or the outcome of its last attempt. */
  how: ReuseSource | Outcome;
  /** Absent unless it succeeded. */
  done: Done | undefined;
  /** Whether `done` holds a secret, which must not be stored. */
  isSecret: boolean;
  /** How long the last attempt of a cached step took. */
  durationMs?: number;
}

export interface Recorded {
  receipt?: Receipt;
  lineage: Lineage;
  /** Fails the step, though its work succeeded. */
  error?: string;
}

/** Its methods throw StepFailure for a step that must not run. */
export interface Reuse<C extends Checked = Checked> {
  /** Changes nothing. It answers at once for a job with no files, so that such jobs can form batches. */
  check(step: StepFacts): Awaitable<C>;
  /** Takes in what has changed while a miss was waiting to run. */
  recheck(miss: C): Awaitable<C>;
  /** Comes before each attempt of a job that has files, or is traced. */
  begin(miss: C): Awaitable<C>;
  /** Puts a hit from the cache in place, and replays what the step printed. The answer is a miss if it could not. */
  restore(hit: C, replay: (stream: Stream, data: Buffer) => void): Promise<C>;
  /** Comes last, for every step that was reused or has run anything. */
  record(checked: C, settlement: Settlement): Awaitable<Recorded>;
  /** The lineage after a step that declares files but runs nothing. */
  pass(lineage: Lineage, files: Files): Promise<Lineage>;
  /** Comes before each attempt of a service, whose reads are those of its traced dependents too. */
  traceService?(name: string, job: Job): Promise<TraceRequest | undefined>;
  /** What a service hands its dependents. `identity` also covers its ancestors' outputs. */
  serve(step: StepFacts): Promise<{ lineage: Lineage; digest: string; identity: string }>;
  join(lineages: readonly Lineage[]): Lineage;
  /** The step as the last run left it, unchecked. */
  last(name: string): (Done & { receipt?: Receipt; instances?: readonly string[]; partial?: boolean }) | undefined;
}

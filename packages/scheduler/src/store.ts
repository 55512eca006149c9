// What the scheduler needs from whatever remembers finished work.

import type { Change, ContextView, Files, Job, Key, Receipt, Reuse, Stream } from '@orch/core';
import type { Outcome } from './executor.js';

export type Awaitable<T> = T | Promise<T>;

/** Declared outputs as a step left them, on top of those made before. A mere join has none of its own. */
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
}

export interface Query {
  name: string;
  dependsOn: readonly string[];
  job: Job;
  save: string | undefined;
  context: ContextView;
  lineage: Lineage;
  readyAt: number;
  fresh: boolean;
  /** The flow around it starts over, so it cannot be resumed. */
  restarted?: boolean;
  /** Stands for this step in `follows`. */
  token: object;
  /** Whether the other step is sure to have ended before this one starts. */
  follows(token: object): boolean;
  /** Whether something holds a secret's value. */
  isSecret(data: { result?: unknown; changes?: readonly Change[] }): boolean;
  warn(message: string): void;
  /** Prints output that an earlier run stored. */
  replay(stream: Stream, data: Buffer): void;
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

export interface Closed {
  receipt?: Receipt;
  lineage: Lineage;
  /** Fails the step, though its work succeeded. */
  error?: string;
}

/** The store's dealings with one step. Its methods throw StepFailure for a step that must not run. */
export interface Ticket {
  /** The step as the resumed run left it, if that still holds. */
  resumed(): Awaitable<Done | undefined>;
  /** Restores the step from the cache, if it can. */
  cached(): Awaitable<Done | undefined>;
  /** Masked output, for the cache to replay. */
  output(stream: Stream, data: Buffer): void;
  /** `done` is absent if the step did not succeed. */
  close(done: Done | undefined, how: Reuse | Outcome): Awaitable<Closed>;
}

export interface Store {
  /** How long the step took in earlier runs. */
  estimateMs(name: string): number | undefined;
  join(lineages: readonly Lineage[]): Lineage;
  open(query: Query): Awaitable<Ticket>;
  /** The lineage after a step that declares files but runs nothing. */
  pass(lineage: Lineage, files: Files): Promise<Lineage>;
  /** The step as the last run left it, unchecked. */
  last(name: string): (Done & { receipt?: Receipt }) | undefined;
  /** Makes the events so far survive a kill. */
  flush(): void;
}

export const NO_LINEAGE: Lineage = { generation: 0, files: '' };

// What a coordinator and its workers say to each other. Orders go through BullMQ queues, and the rest over the link.
// Both ends run the same version of orch. Only `offer` and `declined` must stay as they are, since they check that.

import type { Fields, Files, Key, LogLevel, Patch, Stream, Work } from '@orch/core';
import type { Outcome } from '@orch/scheduler';
import type { Project } from './checkout.js';

/** Who may take an order: any worker, those with a label, or one. Each route of a run has a queue. */
export type Route = 'any' | `label ${string}` | `worker ${string}`;

/** Every path is as the coordinator has it. */
export interface Offer {
  type: 'offer';
  version: string;
  /** Rises whenever the coordinator starts afresh with new queues. */
  epoch: number;
  project: Project;
  cwd: string;
  stateFolder: string;
  cacheFolder: string | undefined;
  cacheBytes: number;
  /** Its URL holds no credentials. Each machine has its own. */
  remoteCache: { url: string; write: boolean } | undefined;
  logLevel: LogLevel;
  threads: boolean;
}

/** Declared outputs, as they are to be found. Their contents are in the shared cache. */
export interface OutputSet {
  files: Files;
  outputs: Key;
}

/** The part of an order that holds users' data. */
export interface Assignment {
  work: Work;
  name: string;
  args: Fields;
  number: number;
  /** The digest of its code and inputs. */
  fingerprint: string;
  /** What it declares, with its outputs as the coordinator has them now. */
  own: OutputSet | undefined;
  cached: boolean;
  /** The versions of the context keys that it will probably read. Null is a missing key. */
  hints: [key: string, version: number | null][];
}

/** One attempt, sent once. If it has to be sent again, that is another order. */
export interface Order {
  id: number;
  cpu: number;
  memoryBytes?: number;
  priority: number;
  /** The names of the run's secret variables. */
  secrets: string[];
  /** Stands for the outputs of the step's ancestors. */
  made: number | undefined;
  hasOutputs: boolean;
  /** Concealed. */
  assignment: Assignment;
}

/** A BullMQ job's data: one order, or several brief ones with the same cpu, which are run in turn. */
export type Batch = Order[];

export type Question =
  /** `held` are versions of the key that the worker has. */
  | { type: 'read'; order: number; key: string; held: number[] }
  | { type: 'keys'; order: number }
  | { type: 'fingerprint'; order: number }
  | { type: 'attachment'; order: number; id: string }
  /** A piece of a stored value, to the worker or from it. */
  | { type: 'value'; hash: string; offset: number }
  | { type: 'put-value'; order: number; hash: string; offset: number; data: Buffer }
  | { type: 'ancestry'; made: number }
  | { type: 'outputSets'; made: number[] }
  /** Its answer shows that the coordinator has taken in all that came before. */
  | { type: 'caught-up' };

export interface Answers {
  /** The versions that lead from `from`, or from nothing, to the one that the step sees. Null is a missing key. */
  read: { from: number | undefined; links: { id: number; patches: readonly Patch[] }[] } | null;
  keys: string[];
  fingerprint: string[];
  attachment: unknown;
  value: Buffer;
  /** Whether the coordinator now has all of it. */
  'put-value': boolean;
  /** Oldest first. */
  ancestry: number[];
  outputSets: OutputSet[];
  'caught-up': null;
}

export interface Result {
  outcome: Outcome;
  /** Its declared outputs, which are in the shared cache. */
  outputs?: Key;
  /** For a cached step: a digest of what the cache's key says about the machine. */
  machine?: string;
}

export type ToWorker =
  | Offer
  /** All the routes that it is to take orders from. */
  | { type: 'serve'; epoch: number; routes: Route[] }
  | { type: 'cancel'; orders: number[] }
  /** `value` is concealed. */
  | { type: 'answer'; number: number; value?: unknown; error?: string }
  /** Processes that are being ended get no more time. */
  | { type: 'hurry' }
  | { type: 'end' };

/** What a step says as it runs. */
export type StepMessage =
  | { type: 'output'; stream: Stream; data: Buffer }
  | { type: 'log'; level: LogLevel; message: string; fields?: Fields }
  | { type: 'progress'; fraction: number; text?: string }
  | { type: 'warn'; message: string };

/** About one order. */
export type Report = { order: number } & (
  | StepMessage
  | { type: 'begun' }
  | { type: 'refused'; reason: string }
  /** It has not been run to its end. `lost` says that the worker which had it went silent. */
  | { type: 'returned'; lost?: boolean }
  /** `result` is concealed. */
  | { type: 'ended'; result: Result; ms: number }
);

export type ToCoordinator =
  | Report
  | { type: 'joined'; epoch: number; name: string; jobs: number; labels: string[] }
  /** `expected` says that it is no fault, as when the worker serves another project. */
  | { type: 'declined'; name: string; reason: string; expected: boolean }
  /** It takes no more orders. */
  | { type: 'leaving' }
  | { type: 'left' }
  /** The server refused some of its messages. */
  | { type: 'garbled'; cause: string }
  /** `question` is concealed. */
  | { type: 'ask'; number: number; question: Question };

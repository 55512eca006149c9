// What the scheduler needs from whatever runs work. An executor sees one attempt, and never the graph.

import type { Change, ContextView, Fields, LogLevel, StepError, Stream, Work } from '@orch/core';

export interface Attempt {
  work: Work;
  name: string;
  args: Fields;
  /** Counts from 1. */
  number: number;
  runsOn: string | undefined;
  context: ContextView;
  /** When the step's dependencies were done. Anything learnt about its code before then may be out of date. */
  readyAt: number;
  /**
   * Set for a job in a batch. Attempts with the same `batch` are started within one turn of the event loop, and must
   * run one at a time, in that order. `begun` must be called before one of them prints, or keeps the others waiting.
   */
  queued?: { batch: object; begun(): void };
  /** These may still be called after the outcome, by what the attempt left running. */
  output(stream: Stream, data: Buffer): void;
  log(level: LogLevel, message: string, fields?: Fields): void;
  progress(fraction: number, text?: string): void;
  warn(message: string): void;
}

/** What a class was seen to read. */
export interface Reads {
  context: string[];
  listedContext?: boolean;
  env?: string[];
  listedEnv?: boolean;
  /** Modules that it loaded on demand. */
  modules?: string[];
}

export interface Outcome {
  /** Absent on success. */
  error?: StepError;
  exitCode?: number;
  result?: unknown;
  /** The result in its own language's form. See Patch. */
  native?: string;
  changes?: Change[];
  reads?: Reads;
  /** The machine that ran it, if not this one. */
  worker?: string;
  /** It was in a batch, and has not run. The scheduler starts it again, alone. */
  handedBack?: boolean;
}

export interface Running {
  /** Never rejects. After `cancel` it resolves once the attempt's processes are gone. */
  outcome: Promise<Outcome>;
  cancel(): void;
}

export interface Executor {
  start(attempt: Attempt): Running;
  /** Whether the work will probably take less time than handing it over, so that it is worth putting in a batch. */
  isBrief?(work: Work): boolean;
}

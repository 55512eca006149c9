// The one stream from which the journal, the terminal view and every report are made. Events are plain data, and
// the journal stores them as they are: a change here is a change of the stored format.

import type { Change } from './patch.js';
import type { Fields } from './values.js';
import type { Usage } from './work.js';

export type RunStatus = 'running' | 'succeeded' | 'failed' | 'interrupted';
export type StepStatus = 'pending' | 'running' | 'succeeded' | 'failed' | 'skipped' | 'blocked' | 'cancelled';
export type ReuseSource = 'cache' | 'resume' | 'donetest';
export type Stream = 'stdout' | 'stderr';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** The states of a step before its end. docs/architecture.md has their order. */
export type StateName =
  | 'waiting'
  | 'ready'
  | 'checking'
  | 'fetching'
  | 'restoring'
  | 'queued'
  | 'testing'
  | 'running'
  | 'backoff'
  | 'idle'
  | 'serving'
  | 'recording';

/** `waitedFor` names resources. A step in `waiting` waits for its dependencies. */
export type StateSpan = [state: StateName, ms: number, waitedFor?: string];

/** Why a step was cancelled: a signal, another step's failure, a flow around it, or for a service, no dependent left. */
export type CancelReason =
  'interrupted' | 'other-failed' | 'flow-timed-out' | 'flow-ended' | 'service-failed' | 'not-needed';

export type EndReason =
  | CancelReason
  /** Its status is the outcome of its last attempt. */
  | 'ran'
  | 'reused'
  | 'timed-out'
  | 'pretest-failed'
  | 'donetest-failed'
  /** It could not be prepared or checked, as when an expression fails. */
  | 'invalid'
  | 'condition'
  /** It runs only after a failure, and there was none. */
  | 'no-failure'
  | 'gathered'
  | 'ancestor-failed'
  /** Its ancestors lost an update between them. */
  | 'race'
  /** It was not chosen to run, and has the last run's values if there are any. */
  | 'kept'
  /** A service was stopped after its last dependent, was left for the next run of --watch, or ended by itself. */
  | 'stopped'
  | 'left-running'
  | 'exited'
  | 'dry-run';

export interface StepError {
  message: string;
  stack?: string;
}

/** Something that a step says about itself or the run, for reports to show. */
export interface Annotation {
  kind: 'warning' | 'error' | 'tag' | 'label' | 'file' | 'summary' | 'detail';
  /** A label names the run, a file's text is its path, and a summary's text is Markdown. */
  text: string;
  /** Reports show them all. They take `file`, `line` and `column` for a place, and nest details by `id` and `parentId`. */
  fields?: Record<string, string>;
}

/** What a step's reuse depends on: a digest for each part, named like `input:src/a.ts` or `context:target`. */
export type Key = Record<string, string>;

/** What the store needs in order to reuse a step, or to say why it ran. */
export interface Receipt {
  key: Key;
  /** The digest of each output file. */
  outputs?: Key;
  /** The number of resumptions before the step last really ran. */
  generation: number;
  /** Why it could not be reused, where comparing keys would not tell. */
  cause?: string;
  /** For a traced step: the files and variables that differed from its last run. */
  reasons?: string[];
  /** A digest of what it was seen to read and write. That is kept beside the journal. */
  trace?: string;
  /** Set when this result must not be reused. */
  spoiled?: boolean;
  /** Why this result was spoiled, or was not stored. */
  notKept?: string;
  /** Its ancestors' files had yet to be looked at. It can be resumed while they have these times, as a digest. */
  stamps?: string;
  /** The step whose result it took, where one file is nested twice. */
  twin?: string;
  /** Where its output is, if an earlier run printed it. */
  origin?: { run: string; step: number };
  /** Present if its entry came from the remote cache. `savedMs` is how long the step took where it ran. */
  remote?: { bytes: number; savedMs?: number };
}

/** What a run moved to and from the remote cache. */
export interface RemoteTotals {
  fetchedBytes: number;
  sentBytes: number;
  sentSteps: number;
}

export interface PlannedStep {
  id: number;
  name: string;
  phase: number;
  /** Steps with the same parent. */
  dependsOn?: number[];
  /** Instances of other steps on which it depends. */
  linkedTo?: number[];
  /** Those among both whose files are not in its key. */
  after?: number[];
  description?: string;
  allowFailure?: boolean;
  /** From earlier runs. */
  estimateMs?: number;
}

export interface RunStart {
  type: 'run-start';
  id: string;
  file: string;
  format: string;
  description?: string;
  jobs: number;
  /** The job limit is the format's own and above the cores, so a run is not meant to fill it. */
  looseLimit?: boolean;
  time: number;
}

export interface AttemptStart {
  type: 'attempt-start';
  step: number;
  attempt: number;
  time: number;
  /** The lowest number that no running attempt had. Flows hold no lane. */
  lane?: number;
  /** The machine that runs it, if not this one. Each numbers its own lanes. */
  worker?: string;
  /** The cores that it holds, if not 1. */
  cpu?: number;
  /** It runs inside orch's own process, which it may take down. */
  thread?: boolean;
  /** It shares the terminal, so nothing may be drawn there meanwhile. */
  interactive?: boolean;
  /** Nothing else may be shown at all. */
  ownsTerminal?: boolean;
  args?: Fields | unknown[];
}

/** An attempt failed, and another will follow. */
export interface AttemptFailed {
  type: 'attempt-failed';
  step: number;
  time: number;
  error: StepError;
  exitCode?: number;
  delayMs: number;
  usage?: Usage;
  /** The machine that ran it, if not this one. */
  worker?: string;
}

export interface StepEnd {
  type: 'step-end';
  step: number;
  time: number;
  status: Exclude<StepStatus, 'pending' | 'running'>;
  /** Absent in the first release's journals, as `states` is. */
  reason?: EndReason;
  /** Its states in order, up to `time`, in whole milliseconds and less those that took none. */
  states?: StateSpan[];
  reused?: ReuseSource;
  args?: Fields | unknown[];
  result?: unknown;
  /** The result in its own language's form, where a fan-out will save it. See Patch. */
  native?: string;
  changes?: readonly Change[];
  /** The context keys that it and its expressions read. */
  reads?: readonly string[];
  error?: StepError;
  exitCode?: number;
  receipt?: Receipt;
  /** Only some of the instances or steps inside it were chosen. */
  partial?: boolean;
  worker?: string;
  /** Of its last attempt. */
  usage?: Usage;
}

export interface Progress {
  type: 'progress';
  step?: number;
  fraction: number;
  text?: string;
  /** There is nothing more to show. */
  over?: boolean;
}

export type RunEvent =
  | RunStart
  /** Steps have become known, in plan order. */
  | { type: 'plan'; parent?: number; steps: PlannedStep[] }
  /** A step that is planned already has learnt its `linkedTo`. */
  | { type: 'link'; step: number; linkedTo: number[]; after?: number[] }
  | AttemptStart
  /** A service has given up its lane, and its dependents may start. */
  | { type: 'service-ready'; step: number; time: number }
  /** Whole lines, except at the end of a step or within a very long line. Here and below, no step means the run. */
  | { type: 'output'; step?: number; stream: Stream; data: Buffer }
  | { type: 'log'; step?: number; time: number; level: LogLevel; message: string; fields?: Fields }
  | Progress
  | { type: 'annotation'; step?: number; time: number; annotation: Annotation }
  | AttemptFailed
  | StepEnd
  /** A message from orch itself. */
  | { type: 'notice'; level: 'info' | 'warn' | 'error'; message: string }
  /** `changes` are those that the pipeline made outside any step. */
  | {
      type: 'run-end';
      time: number;
      status: Exclude<RunStatus, 'running'>;
      error?: StepError;
      changes?: readonly Change[];
    }
  /** Comes near the end of a run that used it. Totals add up, as a cluster's transfers have their own. */
  | { type: 'remote-cache'; totals: RemoteTotals };

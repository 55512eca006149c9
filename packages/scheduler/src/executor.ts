// What the scheduler needs from whatever runs work. An executor sees one attempt, and never the graph.

import type {
  Change,
  ContextView,
  Fields,
  Files,
  LogLevel,
  Readiness,
  StepError,
  Stream,
  TraceRequest,
  Usage,
  Work,
} from '@orch/core';

import type { Made } from './reuse.js';

export interface AttemptContext extends ContextView {
  /** Where the context is on another machine: whether a key, or with none the list of keys, has yet to be fetched. */
  lacks?(key?: string): boolean;
  fetch?(key?: string): Promise<void>;
}

/** The cpus that no step wants. */
export interface SpareCpus {
  /** Takes one, if there is one, and returns what gives it back. */
  borrowCpu(): (() => void) | undefined;
  /** Whether anybody may have a use for one that is given back. */
  readonly wantsCpusBack: boolean;
}

export interface Attempt {
  work: Work;
  name: string;
  args: Fields;
  /** Counts from 1. */
  number: number;
  context: AttemptContext;
  /** The cpu that it holds, if not 1. */
  cpu?: number;
  spareCpus?: SpareCpus;
  /** When the step's dependencies were done. Anything learnt about its code before then may be out of date. */
  readyAt: number;
  /** A class then gets a process of its own. */
  trace?: TraceRequest;
  /**
   * Set for a job in a batch. Attempts with the same `batch` are started within one turn of the event loop, and must
   * run one at a time, in that order. `begun` must be called before one of them prints, or keeps the others waiting.
   */
  queued?: { batch: object; begun(): void };
  /** Set for a service. Its outcome comes when it has ended, with all that it started. */
  service?: {
    ready: Readiness;
    onReady(): void;
    /** Changes whenever one that is running would have to be started anew. */
    identity: string;
    /** The names of the services that it depends on. */
    needs: readonly string[];
  };
  /** Called once its process is there. */
  started?(process: { isIdle(): Promise<boolean> }): void;
  /** The `covered` of the latest lock that it, or anything around it, holds. */
  locks?: string;
  /**
   * These may still be called after the outcome, by what the attempt left running. A promise from `output` asks
   * for no more of it until then.
   */
  output(stream: Stream, data: Buffer): unknown;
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
  /** The values in its result and changes that have no JSON but their printed text. */
  printed?: [text: string, type: string][];
  changes?: Change[];
  reads?: Reads;
  /** Absent for a class on a thread, and without the launcher. */
  usage?: Usage;
  /** The machine that ran it, if not this one. */
  worker?: string;
  /** That machine differs from this one in something that the cache's key covers. */
  foreign?: boolean;
  /** It was in a batch, and has not run. The scheduler starts it again, alone. */
  handedBack?: boolean;
  /** No `cancel` has reached the work, so the outcome holds even if there was one. */
  undisturbed?: boolean;
}

export interface Running {
  /** Never rejects. After `cancel` it resolves once the attempt's processes are gone. */
  outcome: Promise<Outcome>;
  cancel(): void;
  /** For a job in a batch: hands it back, unless it may have begun, and says whether it did. It stops nothing. */
  withdraw?(): boolean;
  /** Resolves the outcome, and leaves a service running for a later run. */
  leave?(): void;
}

export interface LockRequest {
  name: string;
  /** The step, or nothing for the run. */
  holder: string;
  covered: string | undefined;
  signal: AbortSignal;
  onWait(holder: string): void;
}

export interface HeldLock {
  /** Says which locks are held, to the holder's steps and to any orch that they start. */
  covered: string;
  release(): Promise<void>;
}

export interface ServiceRunner extends Pick<Executor, 'start'> {
  /** As the executor's, but held for as long as that service is up. */
  lock(request: LockRequest, executor: Executor): Promise<HeldLock | undefined>;
  /** Stops the service, if there is one, that was left with this lock. */
  giveUpLock(request: LockRequest): Promise<void>;
}

export interface Executor {
  /** Resolves to nothing if the wait is given up. Rejects with StepFailure. */
  lock(request: LockRequest): Promise<HeldLock | undefined>;
  start(attempt: Attempt): Running;
  /** Whether the work will probably take less time than handing it over, so that it is worth putting in a batch. */
  isBrief?(work: Work): boolean;
  /** Whether the work runs inside orch's own process. */
  usesThread?(work: Work): boolean;
}

export interface RemoteAttempt extends Attempt {
  /** The label of the workers that may run it. */
  runsOn: string | undefined;
  cpu: number;
  memoryBytes: number | undefined;
  /** Higher is more urgent. */
  priority: number;
  files: Files | undefined;
  /** The outputs of the step's ancestors. */
  made: Made | undefined;
  /** Traced ancestors have written files besides those. */
  lacksTracedFiles: boolean;
  cached: boolean;
  /** The worker that ran the step, which is the one to test it. */
  near: string | undefined;
  /** It has left the queue and begun. */
  begin(worker: string, lane: number): void;
  /** Its worker was lost, or gave it back. It waits in the queue to begin again. */
  cutOff(): void;
}

/** Runs work on other machines. */
export interface RemoteExecutor {
  start(attempt: RemoteAttempt): Running;
  /** The cpu that may be handed to the workers with a label, or to all. Above zero, even while there are none. */
  capacity(label: string | undefined): number;
  onCapacity(listener: () => void): void;
}

// What the coordinator and a guest say to each other. A guest is the code that calls users' classes: in a worker
// thread, in a Node process or in a Python process. Threads pass these as they are, and processes as encoded lines.

import type { Env, Fields, LogLevel, ModuleWork, Reading, Stream } from '@orch/core';
import type { Outcome } from '@orch/scheduler';

export interface Call {
  id: number;
  /** What to load. */
  entry: string;
  /** Changes with the code. A Python process that holds another revision cannot run the call. */
  revision: string | undefined;
  source: string;
  export: string;
  method: ModuleWork['method'];
  needsResult: boolean | undefined;
  needsTruth?: boolean;
  name: string;
  args: Fields;
  attempt: number;
  dir: string;
  env: Env | undefined;
  /** What this class read last time, sent ahead where it is small, to save it asking. Null is a missing key. */
  hints: [key: string, reading: Reading | null, held?: number][] | undefined;
  logLevel: LogLevel;
  /** For Python: the folder of the run's stored values. */
  values?: string;
}

/** One task of a thread. It may begin a call after the first only by raising `begun` from that call's index. */
export interface Calls {
  calls: Call[];
  begun: Int32Array | undefined;
}

/** What a process is sent. Python may go on to each further call of a batch by reading a byte from the pipe `turns`. */
export interface ProcessCall extends Call {
  /** Each call has only the fields in which it differs from the first. */
  batch: { calls: Fields[]; turns: string; output: readonly string[] } | undefined;
}

/** The value of `begun` once the coordinator has taken the rest back. */
export const RECALLED = -1;

/** What was read by code that runs once for each guest, and so counts for every later step that shares it. */
export interface LoadReads {
  env: string[];
  listedEnv: boolean;
  modules: string[];
}

export interface Reply extends Outcome {
  loaded?: LoadReads;
  /** Nothing ran: the call was taken back, or the guest's modules were loaded under another environment. */
  stale?: boolean;
  /** The process still holds much memory that its modules do not need. */
  bloated?: boolean;
  /** It started a process. */
  spawned?: boolean;
  /** It took less time than handing it over does. */
  brief?: boolean;
}

export type Notice =
  | { type: 'output'; stream: Stream; data: string | Uint8Array }
  | { type: 'log'; level: LogLevel; message: string; fields?: Fields }
  | { type: 'progress'; fraction: number; text?: string }
  | { type: 'warn'; message: string }
  /** `detached` says that the step itself asked for a session of its own. */
  | { type: 'spawned'; pid: number; detached: boolean }
  /** `last` says that the guest cannot be used again. A process that goes on with its batch says what the call took. */
  | { type: 'reply'; reply: Reply; last?: boolean; goesOnAfterMs?: number };

/** The guest blocks until it has the answer, because `context.x` and `require` cannot wait in any other way. */
export type Question =
  | { type: 'read'; key: string; held?: number }
  | { type: 'keys' }
  | { type: 'resolve'; specifier: string; from: string; kind: 'import' | 'require' }
  | { type: 'pipes' }
  | { type: 'launcher' };

export interface Answers {
  read: Reading | null;
  keys: string[];
  /** `source` is set for a local module, which `file` is the compiled form of. */
  resolve: { file: string; source?: string };
  pipes: readonly [string, string];
  /** Its program, if it works here. */
  launcher: string | undefined;
}

export type Answer = { value: unknown; error?: undefined } | { error: string };
/** A process's first line. One that exits without it has run nothing, whatever its exit code. */
export type Started = { type: 'started' };
export type GuestMessage = (Notice | Question) & { id: number };

/** The cells that a thread shares with the coordinator. */
export const Cell = { answered: 0, unreadBytes: 1, posted: 2, attempt: 3, blocked: 4, usedFiles: 5, count: 6 } as const;

/** Sent to a thread in place of the id of a call to abort. It clears `usedFiles` once no file is being written. */
export const FINISH_FILES = -1;

/** A thread that is this far ahead of the coordinator waits, so that its output cannot fill the memory. */
export const MAX_UNREAD_BYTES = 1 << 20;

export function weightOf(message: GuestMessage): number {
  return 256 + (message.type === 'output' ? message.data.length : 0);
}

/** How long a class has between the abort of its signal and the end of its thread or process. */
export const ABORT_GRACE_MS = 250;

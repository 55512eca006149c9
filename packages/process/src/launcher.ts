// How a process is started, as opposed to what becomes of it.

import type { Env, TraceRequest, Usage } from '@orch/core';
import type { Exit } from './exit.js';
import type { PipePair, Sink } from './pipes.js';

export interface ProcessSpec {
  /** A program and its arguments. No shell reads them. */
  argv: readonly string[];
  cwd: string;
  /** On top of the spawner's own. */
  env?: Env;
  /** Its standard input, which is otherwise empty. */
  stdin?: string | Uint8Array;
  /** In place of `stdin`: an input that gives nothing, and does not end. */
  endlessStdin?: boolean;
  /** It shares orch's standard input and terminal, so it cannot have a session of its own. */
  interactive?: boolean;
  output: Sink;
  trace?: TraceRequest;
  /** Gives it a channel on descriptor 3, and hears each line that it writes there. */
  hear?(line: string): void;
  /** Further descriptors: the file to open as each, for reading and writing. */
  files?: Readonly<Record<number, string>>;
}

export interface Channel {
  send(line: string): void;
  /** Ends the process's input. It can still be heard. */
  end(): void;
  /** Resolves when nobody can write to it any more, and all has been heard. */
  readonly closed: Promise<void>;
}

export interface Launched {
  /** Also its session, unless it is interactive. */
  pid: number;
  /** Rejects if what started it was killed. */
  exited: Promise<Exit>;
  channel?: Channel;
  /** True once it is known that neither it nor any descendant is left. */
  isEmpty?: boolean;
  /** Set as it exits. */
  usage?: Usage;
  /** What its tree has used since the start, or since the last call. Once it has exited, up to that moment. */
  measure?(): Promise<Usage | undefined>;
  /** Nothing about it keeps orch alive or is heard after this, but its output. */
  detach?(): void;
}

export interface Launcher {
  /** Resolves to undefined if this launcher does not work here. Rejects with the system's error. */
  launch(spec: ProcessSpec, pipes: PipePair): Promise<Launched | undefined>;
}

export interface LockOptions {
  /** Gives up the wait. It has no effect once the lock is held. */
  signal?: AbortSignal;
  /** Called once, if somebody else holds the lock. */
  onWait?(): void;
}

export interface FileLock {
  /** Resolves when it is free. */
  release(): Promise<void>;
}

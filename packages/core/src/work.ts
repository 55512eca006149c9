// What a job does, as plain data, so that it can cross to a thread, a process or a machine.

/** Variables on top of orch's own environment. Null removes one. */
export type Env = Readonly<Record<string, string | null>>;

interface TerminalUse {
  /** It shares orch's standard input and terminal, so it cannot have a session of its own. */
  interactive?: boolean;
  /** It also writes straight to the terminal, if there is one. One runs at a time, and all other output waits. */
  ownsTerminal?: boolean;
}

/** The `method` that calls the export itself, with a list of arguments, and in Python a map of named ones. */
export const CALL = 'orch:call';

export function isPython(file: string): boolean {
  return file.endsWith('.py');
}

/** A call of a class or function. */
export interface ModuleWork extends TerminalUse {
  kind: 'module';
  /** Absolute. Its extension says which language runs it. */
  file: string;
  export: string;
  /** `step.dir`. */
  dir: string;
  env?: Env;
  cwd?: string;
  isolated?: boolean;
  /** Calls this method of the export, with `arguments` and then `step`, in place of `(context, step)`. */
  method?: { name: string; arguments: unknown[] };
  /** A result that cannot cross fails the step. Otherwise it is dropped. */
  needsResult?: boolean;
  /** A result that only its own language knows to be false, such as Python's `Decimal(0)`, comes back as `false`. */
  needsTruth?: boolean;
}

export interface CommandWork extends TerminalUse {
  kind: 'command';
  /** A program and its arguments. No shell reads them. */
  argv: readonly string[];
  cwd: string;
  env?: Env;
  /** Further variables, which carry a script's values. They are no part of its declared environment. */
  values?: Env;
  /** Written to a private file of this name while the command runs. The file's path is the last argument. */
  script?: { name: string; text: string };
  /** Its standard input, which is otherwise empty. */
  stdin?: string | Uint8Array;
  /** Makes standard output the result, instead of printing it. */
  capture?: boolean;
  /** Its standard output may declare secrets, so that is read up to date before any of its standard error. */
  stdoutFirst?: boolean;
  /** It may borrow idle cpus through GNU make's protocol. True picks the form that its make takes. */
  jobserver?: true | 'pipe' | 'fifo';
}

/** What a process and all its descendants have used. */
export interface Usage {
  cpuMs: number;
  peakMemoryBytes: number;
}

export type Work = ModuleWork | CommandWork;

/** Asks that the files and sockets which an attempt's processes use be logged. */
export interface TraceRequest {
  /** A file that exists, and is appended to. It can be read while the attempt runs. */
  log: string;
  /** The project's real path. */
  project: string;
}

// What a format may ask of the program around it.

import type { Diagnostic } from './diagnostics.js';
import type { Stream } from './events.js';
import type { Pipeline } from './pipeline.js';
import type { CommandWork, ModuleWork } from './work.js';

export type HelperSpec = Pick<CommandWork, 'argv' | 'cwd' | 'env' | 'interactive'>;

export interface HelperListener {
  /** A line that it wrote to descriptor 3. What it had printed by then comes first. */
  hear(line: string): void;
  output(stream: Stream, data: Buffer): void;
  exit(exitCode: number, cause: string): void;
}

/** A process that serves a flow across many steps, such as an interpreter. The flow must see to its end. */
export interface HelperProcess {
  send(line: string): void;
  /** Ends its input on descriptor 3, and resolves when it has exited. */
  dismiss(): Promise<void>;
  /** Ends it and all that it started. */
  kill(): Promise<void>;
}

export interface LoadHost {
  readonly env: Readonly<Record<string, string | undefined>>;
  /** The job limit, if the user gave one. */
  readonly jobs?: number;
  /** Loads a pipeline of any format. Throws InvalidInput. */
  load(file: string): Promise<Pipeline>;
  /** The problems of a nested pipeline. `certain` says that it always runs, so that a loop of files cannot end. */
  checkNested(file: string, certain: boolean): Promise<Diagnostic[]>;
  /** What would keep a class or function from being called. A problem with no location belongs where it was named. */
  checkModule(file: string, name: string): Promise<Diagnostic[]>;
  /** Runs module work now, outside any run, and gives its result. Throws InvalidInput if it fails. */
  call(work: ModuleWork): Promise<unknown>;
  /** Rejects with StepFailure if the program cannot be started. */
  startHelper(start: HelperSpec, listener: HelperListener): Promise<HelperProcess>;
  /** Keeps plain data that follows from `text` alone, so that the next run need not work it out. */
  remember<T>(topic: string, text: string, compute: () => Promise<T>): Promise<T>;
}

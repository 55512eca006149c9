// The types that `import ... from 'orch'` gives. They stand alone, because each is a promise to users and must not
// change when an inner type does.

// biome-ignore lint/suspicious/noExplicitAny: steps read what other steps wrote, and no type could know what that is
type Anything = any;

/** The values that steps share. */
export type Context = Record<string, Anything>;

export interface LogMethod {
  (message: string, ...values: unknown[]): void;
  (fields: object, message?: string, ...values: unknown[]): void;
}

export type Log = Record<'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal', LogMethod>;

/** A step's second argument. */
export interface StepInfo<Args = Record<string, Anything>> {
  readonly name: string;
  /** Its `with`, `matrix` and `each` values. */
  readonly args: Args;
  /** Counts from 1. */
  readonly attempt: number;
  /** The folder of the pipeline file. */
  readonly dir: string;
  /** Aborted at a timeout or a cancel, shortly before the step is ended. */
  readonly signal: AbortSignal;
  readonly log: Log;
  /** Reports how far it has got, from 0 to 1. */
  progress(fraction: number, text?: string): void;
}

declare const type: unique symbol;

/** Stands for a value that exists only once the pipeline runs. Passing a step's handle makes the dependency. */
export interface Handle<T = unknown> {
  readonly [type]: T;
}

/** A value, a handle to it, or a list or object with handles inside. */
export type Given<T> =
  | T
  | Handle<T>
  | (T extends (...args: never[]) => unknown ? never : T extends object ? { [K in keyof T]: Given<T[K]> } : never);

type Duration = string | number;
type Word = string | number | boolean | Handle;
type Patterns = Word | readonly (Word | readonly Word[])[];
type Test = string | { exec: string };

/** The keys of a step in a pipeline file, in camelCase. */
export interface StepOptions {
  dependsOn?: string | Handle | readonly (string | Handle)[];
  after?: string | Handle | readonly (string | Handle)[];
  /** `true` follows the map or matrix whose handle the step is given, which then stands for one item of it. */
  follows?: boolean | string | Handle;
  /** The packages of the workspace that it runs in, by name or folder. `'*'` is all. */
  packages?: string | readonly string[];
  description?: string;
  with?: Record<string, unknown>;
  save?: string;
  if?: string | boolean | Handle;
  when?: 'success' | 'failure' | 'always';
  matrix?: Record<
    string,
    | readonly unknown[]
    | string
    | { glob: string | readonly string[] }
    | { match: string | readonly string[] }
    | Handle<readonly unknown[]>
  >;
  each?: readonly Record<string, unknown>[] | string | Handle<readonly object[]>;
  maxParallel?: number;
  failFast?: boolean;
  service?: boolean | { ready?: string | { port: Word } | { url: Word } | { output: string }; timeout?: Duration };
  interactive?: boolean;
  lock?: string;
  retry?:
    | number
    | {
        times: number;
        delay?: Duration;
        backoff?: 'fixed' | 'linear' | 'exponential';
        maxDelay?: Duration;
        jitter?: boolean;
      };
  timeout?: Duration;
  allowFailure?: boolean;
  pretest?: Test;
  donetest?: Test;
  /** Amounts, sizes such as `'4GB'` for `memory`, or `'all'` for `cpu`. */
  resources?: Record<string, number | string | Handle<number | string>>;
  /** With a queue: the label of the workers that may run it, or `local` for the coordinator. */
  runsOn?: string;
  env?: Record<string, Word>;
  /** The only variables of orch's own that it gets, besides the basic ones. They count in its key. */
  inherit?: string | readonly string[];
  cwd?: string | Handle<string>;
  shell?: 'sh' | 'bash';
  isolation?: 'thread' | 'process';
  inputs?: Patterns;
  outputs?: Patterns;
  /** Removes its outputs before each attempt. */
  cleanOutputs?: boolean;
  /** With `shared`, other checkouts may reuse it although it has no outputs. */
  cache?: boolean | 'auto' | 'shared';
  /** With `cache: 'auto'`: the files, variables and connections that do not count. */
  ignore?: { files?: string | string[]; env?: string | string[]; network?: boolean };
}

export interface CommandOptions extends StepOptions {
  parse?: 'json' | 'lines';
  /** Its make, ninja or cargo shares the run's jobs. */
  jobserver?: boolean | 'pipe' | 'fifo';
}

type Handlers = Record<
  string,
  CommandOptions & { run?: string | readonly Word[]; exec?: string; call?: string; pipeline?: string; script?: string }
>;

/** The top-level keys of a pipeline file, in camelCase. */
export interface PipelineOptions {
  description?: string;
  /** What runs when no step is named. */
  defaultSteps?: string | readonly string[];
  params?: Record<
    string,
    {
      type?: 'string' | 'number' | 'boolean' | 'json';
      default?: unknown;
      values?: readonly unknown[];
      description?: string;
    }
  >;
  context?: Record<string, unknown>;
  env?: Record<string, string | number | boolean>;
  secrets?: readonly string[];
  lock?: string;
  resources?: Record<string, number | string>;
  /** How many runs keep their journals, or for how long, such as `'90d'`. */
  keepRuns?: number | string;
  defaults?: StepOptions & Pick<CommandOptions, 'jobserver'>;
  onSuccess?: Handlers;
  onFailure?: Handlers;
  finally?: Handlers;
}

type Follows = { follows: true | string | Handle };
type Gathered<O, T> = O extends FansOut ? T[] : T;
type FansOut = Follows | { matrix: unknown } | { each: unknown } | { packages: unknown };
type Arguments<A extends readonly unknown[], Extra = unknown> = [] extends A
  ? [options?: StepOptions & Extra & { args?: { [K in keyof A]: Given<A[K]> } }]
  : [options: StepOptions & Extra & { args: { [K in keyof A]: Given<A[K]> } }];
type Saved<O> = O extends { parse: 'lines' }
  ? string[]
  : O extends { parse: 'json' }
    ? Anything
    : O extends { save: string }
      ? string
      : undefined;

export interface Pipeline {
  /** Adds a step that calls `fn` with `options.args`. */
  step<A extends readonly unknown[], R>(
    name: string,
    fn: (...args: A) => R,
    options: StepOptions & Follows & { args: NoInfer<{ [K in keyof A]: Given<A[K]> | Handle<readonly A[K][]> }> },
  ): Handle<Awaited<R>[]>;
  step<A extends readonly unknown[], R>(
    name: string,
    fn: (...args: A) => R,
    ...options: Required<Arguments<NoInfer<A>, FansOut>>
  ): Handle<Awaited<R>[]>;
  step<A extends readonly unknown[], R>(
    name: string,
    fn: (...args: A) => R,
    ...options: Arguments<NoInfer<A>>
  ): Handle<Awaited<R>>;
  /** Adds a step that calls `fn` for each item, with `options.args` after the item. */
  map<T, A extends readonly unknown[], R>(
    name: string,
    items: readonly (T | Handle<T>)[] | Handle<readonly T[]>,
    fn: (item: T, ...args: A) => R,
    ...options: Arguments<NoInfer<A>>
  ): Handle<Awaited<R>[]>;
  /** Adds a step that runs a script, or a program and its arguments. With `save`, its result is its output. */
  command<const O extends CommandOptions>(
    name: string,
    run: string | readonly Word[],
    options?: O,
  ): Handle<Gathered<O, Saved<O>>>;
  /** Adds a step that calls a class or function, `file:Name`, with the context. */
  exec<T = Anything>(name: string, target: string, options?: StepOptions): Handle<T>;
  /** Adds a step that calls a function, `file:name`, with its `with` values. */
  call<T = Anything>(name: string, target: string, options?: StepOptions): Handle<T>;
  /** Adds a step that runs another pipeline file. Its result is that one's final context. */
  pipeline<const O extends StepOptions>(name: string, file: string, options?: O): Handle<Gathered<O, Context>>;
  /** Adds a step that runs a script of package.json, in each package of the workspace that has it. */
  script(name: string, script: string, options?: CommandOptions): Handle<Anything[]>;
  /** Stands for a value of the context. */
  context<T = Anything>(key: string): Handle<T>;
  /** Stands for the `step` object. */
  readonly info: Handle<StepInfo>;
}

export type StepStatus = 'pending' | 'running' | 'succeeded' | 'failed' | 'skipped' | 'blocked' | 'cancelled';

export interface StepRecord {
  name: string;
  status: StepStatus;
  phase: number;
  args: Record<string, unknown> | unknown[];
  result: unknown;
  attempts: number;
  reused: 'cache' | 'resume' | 'donetest' | null;
  /** Only for a hit in the remote cache. `savedMs` is how long the step took where it ran. */
  remote?: { bytes: number; savedMs?: number };
  startedAt: string | null;
  durationMs: number | null;
  /** Of all its processes. Null for a class on a thread, and for a step that ran nothing. */
  cpuMs: number | null;
  peakMemoryBytes: number | null;
  exitCode: number | null;
  error: { message: string; stack?: string } | null;
}

export interface Run {
  readonly id: string;
  readonly status: 'running' | 'succeeded' | 'failed' | 'interrupted';
  readonly context: Context;
  /** In plan order. */
  readonly steps: readonly StepRecord[];
  /** Throws if there is no such step, or it has no result because it did not succeed. */
  result<T = Anything>(step: string): T;
}

/** Later versions may add kinds of event. */
export type RunEvent =
  | { type: 'run-start'; id: string }
  | { type: 'step-start'; step: string; attempt: number }
  | { type: 'output'; step: string | null; stream: 'stdout' | 'stderr'; text: string }
  | { type: 'log'; step: string | null; level: keyof Log; message: string; fields: Record<string, unknown> }
  | { type: 'progress'; step: string | null; fraction: number; text: string | null }
  | ({ type: 'step-end'; step: string } & StepRecord)
  | { type: 'warning'; message: string }
  | { type: 'run-end'; status: Run['status'] };

/** The flags of `orch run`, in camelCase. */
export interface RunOptions {
  jobs?: number;
  /** A size such as `'8GB'`, or bytes. */
  memory?: string | number;
  /** Starting values. */
  context?: Record<string, unknown>;
  /** Runs these steps and their ancestors. */
  steps?: readonly string[];
  failFast?: boolean;
  phased?: boolean;
  strict?: boolean;
  resume?: boolean;
  force?: boolean;
  only?: boolean;
  stateDir?: string;
  cacheDir?: string;
  /** A remote cache: `https://host/path` or `s3://bucket/prefix`. */
  cacheUrl?: string;
  /** Uploads to it too. */
  cacheWrite?: boolean;
  /** The URL of a queue, whose workers then run the steps. */
  queue?: string;
  /** Aborting it cancels the run, which then has the status `interrupted`. */
  signal?: AbortSignal;
  /** The library prints nothing. Steps' output arrives here. */
  onEvent?(event: RunEvent): void;
}

export interface LoadRunOptions {
  /** The id of a run other than the last. */
  run?: string;
  stateDir?: string;
}

// What every file format is turned into, and all that the scheduler knows about a pipeline.

import type { Diagnostic } from './diagnostics.js';
import type { Annotation, LogLevel, StepError, StepStatus, Stream } from './events.js';
import type { Fields } from './values.js';

export const MAX_STEPS = 1_000_000;
export const MAX_NESTING = 64;
/** The `runsOn` of a job that must stay on the coordinator. */
export const LOCAL = 'local';

/** Variables on top of orch's own environment. Null removes one. */
export type Env = Readonly<Record<string, string | null>>;

/** A call of a class or function. */
export interface ModuleWork {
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
}

export interface CommandWork {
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
  /** It shares orch's standard input and terminal, so it cannot have a session of its own. */
  interactive?: boolean;
}

/** Plain data, so that it can cross to a thread, a process or a machine. */
export type Work = ModuleWork | CommandWork;

export interface Retry {
  /** Further attempts after the first. */
  times: number;
  /** The pause after the given attempt, counted from 1. */
  delayMs(attempt: number): number;
}

/** Glob patterns, relative to `dir`. */
export interface Files {
  dir: string;
  /** The file that declares them, which no output may cover. */
  source?: string;
  inputs?: readonly string[];
  outputs?: readonly string[];
}

interface Attempted {
  args?: Fields | unknown[];
  retry?: Retry;
  timeoutMs?: number;
  pretest?: Work;
  donetest?: Work;
  /** Variables whose values are masked from now on, each with its value for this step. */
  secrets?: readonly (readonly [name: string, value: string | undefined])[];
}

/** Work, with all that the coordinator needs in order to run it. */
export interface Job extends Attempted {
  kind: 'job';
  work: Work;
  /** `step.args`, where that differs from the `args` that reports show. */
  stepArgs?: Fields;
  /** What it holds while it runs. `cpu` defaults to 1. */
  resources?: Readonly<Record<string, number>>;
  /** The label of the workers that may run it, or LOCAL. */
  runsOn?: string;
  files?: Files;
  /** For each command in it, the script that it runs, if that is a file of the project. These count as its code. */
  programs?: readonly (string | undefined)[];
  /** Whether the cache may stand in for it. */
  cached?: boolean;
  /** Whatever else its reuse depends on, such as how `parse` or `filter` behave. */
  variant?: unknown;
  /** Stands for `work` in deciding on reuse, where that holds values which differ in every run. */
  keyedAs?: Work;
  /** The values of its expressions, by their text, so that a rerun can be explained. */
  values?: ReadonlyMap<string, unknown>;
  /** Turns the work's result into the step's. Throwing fails the attempt. */
  parse?(result: unknown, attempt: number): unknown;
  /** Sees output in whole lines, before secrets are masked, and returns what is to be printed. */
  filter?(stream: Stream, lines: Buffer, attempt: number): Buffer | string | undefined;
}

/** The result of a flow that turned out to have nothing to do. */
export const SKIPPED = Symbol('skipped');

/** A function on the coordinator that runs other steps. It holds no resources, so nesting cannot deadlock. */
export interface Flow extends Attempted {
  kind: 'flow';
  /** Resolves to the step's result, or to SKIPPED. Throwing fails the step. */
  run(handle: FlowHandle): unknown;
}

/** The step has nothing to run. Its files still count in its dependents' cache keys. */
export interface Idle {
  kind: 'skip' | 'gather';
  files?: Files;
}

export type Action = Job | Flow | Idle;

export interface StepOutcome {
  /** As in its plan. */
  name: string;
  status: StepStatus;
  result: unknown;
  error: StepError | null;
  exitCode: number | null;
  attempts: number;
  durationMs: number;
  timedOut: boolean;
}

/** What a step can see once its dependencies are done. */
export interface Scope {
  /** The step's full name. */
  readonly name: string;
  /** A private copy of the context, read on demand. */
  readonly context: Fields;
  /** Variables from the steps around a nested pipeline. All its work gets them, beneath its own. */
  readonly env: Env | undefined;
  /** When the run first started. Resuming keeps it. */
  readonly startedAt: number;
  /** In a dry run, whether a step before it would run, and so might change what it sees. */
  readonly uncertain: boolean;
  /** Undefined unless the step is an ancestor. */
  ancestor(name: string): StepOutcome | undefined;
  /** The names that `ancestor` knows. */
  ancestors(): string[];
}

export interface Step {
  /** Unique in its plan, and the same in every run, because resuming finds steps by name. */
  name: string;
  dependsOn?: readonly string[];
  description?: string;
  when?: 'success' | 'failure' | 'always';
  allowFailure?: boolean;
  /** The context key for its result. */
  save?: string;
  /** It, and every step inside it, runs every time, and that alone does not make its dependents run again. */
  fresh?: boolean;
  /** Its dependents only wait for it. On resuming, its running again does not make them run again. */
  incidental?: boolean;
  /** For listings: the command, class or file that it runs. */
  detail?: string;
  /** For listings: the number of instances of a fan-out, or null where only the run can tell. */
  instances?: () => Promise<number | null>;
  /** For listings: the steps inside it, where its own file tells them. */
  inner?: Plan;
  /** Asked when its plan is cancelled: whether it starts, or goes on, all the same. A second signal still ends it. */
  survivesCancel?(scope: Scope): boolean;
  /** Called once, when the step is about to start. Throwing fails the step. */
  prepare(scope: Scope): Action;
}

export type Plan = readonly Step[];

export interface PlanOptions {
  /** Names the steps `flow[name]` instead of `flow/name`. */
  instances?: boolean;
  maxParallel?: number;
  /** The first failure cancels the other steps. By default, as the run was asked. */
  failFast?: boolean;
  /** The first failure cancels the steps that have not begun. Those that have may finish. */
  drain?: boolean;
  /** Its steps are resumed only if the flow succeeded as a whole, as its clean-up may have undone their work. */
  restart?: boolean;
  /** It runs even when the flow has been cancelled, as clean-up must. A second signal still ends it. */
  shielded?: boolean;
}

export interface PlanOutcome {
  /** In plan order. */
  outcomes: readonly StepOutcome[];
  /** Why the plan failed, if it did. */
  error: StepError | null;
}

export interface FlowHandle extends Scope {
  readonly attempt: number;
  /** Aborted when the flow is cancelled or times out. */
  readonly signal: AbortSignal;
  /** Runs steps on the flow's context. Later plans see their changes. A repeated name gets `#2`. */
  run(plan: Plan, options?: PlanOptions): Promise<PlanOutcome>;
  /** Runs a pipeline on a context of its own, and resolves to its final context. Throws if it fails. */
  runPipeline(pipeline: Pipeline, given: Given, env?: Env): Promise<Fields>;
  /** Ends early when the flow is cancelled. */
  sleep(ms: number): Promise<void>;
  /** Sets a context key, or deletes it given undefined. This holds even if the flow fails later. */
  assign(key: string, value: unknown): void;
  print(stream: Stream, data: string | Uint8Array): void;
  /** Shows what has been printed even though its line is unfinished, as a prompt's is. */
  prompt(): void;
  log(level: LogLevel, message: string, fields?: Fields): void;
  progress(fraction: number, text?: string): void;
  annotate(annotation: Annotation): void;
  /** A message from orch to the user. */
  warn(message: string): void;
  /** Masks a value from now on. */
  addSecret(value: string): void;
}

/** The starting values that a pipeline is given from outside. */
export interface Given {
  values: ReadonlyMap<string, unknown>;
  /** `key=value` arguments, which the pipeline may convert. They beat `values`. */
  assignments: ReadonlyMap<string, string>;
}

export interface Pipeline {
  format: string;
  /** Absolute. */
  file: string;
  description?: string;
  plan: Plan;
  onSuccess?: Plan;
  onFailure?: Plan;
  finally?: Plan;
  /** Capacities, shared by name across the whole run. */
  resources?: Readonly<Record<string, number>>;
  /** About its files, told when it starts. */
  warnings?: readonly string[];
  /** Values to mask. */
  secrets?: readonly string[];
  /** The secrets that would be made from these context values. */
  secretsIn?(values: Fields): string[];
  /** Files besides `file` whose change alters the pipeline. */
  sources?: readonly string[];
  /** Globs whose matches alter the pipeline. */
  globs?: readonly Files[];
  /** Whether any of its steps runs on a thread, so that one can be started early. */
  threads?: boolean;
  /** The job limit where the user gives none. */
  jobs?: number;
  /** Why it cannot be resumed, if it cannot. */
  unresumable?: string;
  /** The starting context. Throws InvalidInput if `given` will not do. */
  start(given: Given): ReadonlyMap<string, unknown>;
  /** What the command line names in place of steps, with the steps of each for `--dry-run`. Only with `drive`. */
  groups?: ReadonlyMap<string, Plan>;
  /** Takes the place of running `plan` and the handlers, which then only serve listings and `--dry-run`. */
  drive?(handle: FlowHandle, targets: readonly string[]): Promise<void>;
  /** Takes the place of `plan` under `--dry-run`. No job runs, and it must change nothing itself. */
  rehearse?(handle: FlowHandle, targets: readonly string[]): Promise<void>;
}

export type CompanionStart = Pick<CommandWork, 'argv' | 'cwd' | 'env' | 'interactive'>;

export interface CompanionListener {
  /** A line that it wrote to descriptor 3. What it had printed by then comes first. */
  hear(line: string): void;
  output(stream: Stream, data: Buffer): void;
  exit(exitCode: number, cause: string): void;
}

/** A process that serves a flow across many steps, such as an interpreter. The flow must see to its end. */
export interface Companion {
  send(line: string): void;
  /** Ends its input on descriptor 3, and resolves when it has exited. */
  dismiss(): Promise<void>;
  /** Ends it and all that it started. */
  kill(): Promise<void>;
}

/** What a format may ask of the program around it. */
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
  startCompanion(start: CompanionStart, listener: CompanionListener): Promise<Companion>;
  /** Keeps plain data that follows from `text` alone, so that the next run need not work it out. */
  remember<T>(topic: string, text: string, compute: () => Promise<T>): Promise<T>;
}

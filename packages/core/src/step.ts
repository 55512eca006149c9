// What every file format is turned into: a plan of steps, each of which is a job or a flow.

import type { StepError, StepStatus, Stream } from './events.js';
import type { FlowHandle } from './flow.js';
import type { Patch } from './patch.js';
import type { Pipeline } from './pipeline.js';
import type { StoredValues } from './stored.js';
import type { Fields } from './values.js';
import type { Version } from './version.js';
import type { Env, Work } from './work.js';

export const MAX_STEPS = 1_000_000;
/** The `runsOn` of a job that must stay on the coordinator. */
export const LOCAL = 'local';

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

/** The files of the project that a command runs, as absolute paths. They need not exist. */
export interface Programs {
  /** For each command in it, the script that it starts with. */
  direct: readonly (string | undefined)[];
  /** Those behind `cd`, or a wrapper such as `env`. */
  indirect: readonly string[];
  /** The Python program that it runs, as a path or a name on the PATH. */
  python?: string;
}

/** What does not count for a traced job. */
export interface Ignored {
  /** Glob patterns, relative to `dir`. */
  files: readonly string[];
  dir: string;
  /** Names of variables, which may have a `*`. */
  env: readonly string[];
  network: boolean;
}

/** What a job's reuse goes by, besides its work, its arguments and what a class is seen to read. */
export interface ReuseSpec {
  /** Whether the cache may stand in for it. */
  cache?: boolean;
  files?: Files;
  /** Other checkouts may reuse it, although it has no outputs. */
  shared?: boolean;
  /** Its outputs are removed before each attempt. */
  cleanOutputs?: boolean;
  programs?: Programs;
  /** For a service: a step of its file that depends on it is traced. */
  hasTracedDependents?: boolean;
  /** It is cached on what its processes are seen to do. */
  traced?: Ignored;
  /** The command line gave it further arguments, so it may read less than it usually does. */
  hasArguments?: boolean;
  /** The file that defines it, and its name there. */
  origin?: { file: string; step: string };
  /** Whatever else its result depends on, such as how `parse` or `filter` behave. */
  identity?: unknown;
  /** The part of its work that counts, where the rest differs in every run. */
  work?: Work;
  /** The values of its expressions, by their text, so that a rerun can be explained. */
  values?: ReadonlyMap<string, unknown>;
}

/** How a service shows that it is ready. */
export type Readiness =
  | { kind: 'started' }
  | { kind: 'port'; port: number }
  | { kind: 'url'; url: string }
  | { kind: 'output'; pattern: string }
  | { kind: 'test'; work: Work };

interface Attempted {
  /** Held from before its first test or attempt until it ends, against all of this user's runs. */
  lock?: string;
  args?: Fields | unknown[];
  retry?: Retry;
  timeoutMs?: number;
  pretest?: Work;
  donetest?: Work;
  /** Variables whose values are masked from now on, each with its value for this step. */
  secrets?: readonly (readonly [name: string, value: string | undefined])[];
}

/** An amount of `cpu` that stands for all of one machine's. */
export const ALL_CPUS = 1_000_000;

/** Work, with all that the coordinator needs in order to run it. */
export interface Job extends Attempted {
  kind: 'job';
  work: Work;
  /** `step.args`, where that differs from the `args` that reports show. */
  stepArgs?: Fields;
  /** What it holds while it runs. `cpu` defaults to 1. */
  resources?: Readonly<Record<string, number>>;
  /** What it holds of the machine's memory. By default, its last peak. */
  memoryBytes?: number;
  /** The label of the workers that may run it, or LOCAL. */
  runsOn?: string;
  reuse?: ReuseSpec;
  /** Makes it a service, which runs for as long as its descendants need it. `timeoutMs` is then for getting ready. */
  service?: Readiness;
  /** What to suggest if it seems never to end. */
  stallHint?: string;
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

/** The step keeps the values that it had in the last run, unchecked. */
export interface Keep {
  kind: 'keep';
  /** It has no values to miss, so no warning is due if the last run lacks it. */
  quiet?: boolean;
  /** What to do instead, if the last run had only a part of it. */
  ifPartial?(): Action;
}

export type Action = Job | Flow | Idle | Keep;

export interface StepOutcome {
  /** As in its plan. */
  name: string;
  status: StepStatus;
  /** It may refer to stored values. */
  result: unknown;
  /** The result with its native forms, if it has any. */
  whole?: readonly Patch[];
  error: StepError | null;
  exitCode: number | null;
  attempts: number;
  durationMs: number;
  timedOut: boolean;
}

/** A step that failed for a reason of its own. */
export interface Failure {
  step: string;
  error: { message: string };
  /** The last lines of both streams. */
  output: string;
}

/** What a step can see once its dependencies are done. */
export interface Scope {
  /** The step's full name. */
  readonly name: string;
  /** A private copy of the context, read on demand. */
  readonly context: Fields;
  /** A value of the context as it is held, with its native forms and its references to stored values. */
  version(key: string): Version | undefined;
  readonly stored: StoredValues | undefined;
  /** Variables from the steps around a nested pipeline. All its work gets them, beneath its own. */
  readonly env: Env | undefined;
  /** When the run first started. Resuming keeps it. */
  readonly startedAt: number;
  /** The id that the run had when it first started. */
  readonly runId: string;
  /** In a dry run, whether a step before it would run, and so might change what it sees. */
  readonly uncertain: boolean;
  /** Undefined unless the step is an ancestor. An instance is named like `build[core]`. */
  ancestor(name: string): StepOutcome | undefined;
  /** The names of the whole steps that `ancestor` knows. */
  ancestors(): string[];
  /** What failed in the sections before its own. Undefined outside a handler, where that would depend on timing. */
  failures(): Failure[] | undefined;
  /** The instances of one of its `links`, as the fan-out gave them. Undefined if that ended without listing any. */
  instancesOf(fanOut: string): Plan | undefined;
}

/** An instance of another step in the same plan. */
export interface InstanceName {
  fanOut: string;
  instance: string;
  /** Counts from 1 among the instances of that name. */
  nth?: number;
  /** As for a step in `after`. */
  orderOnly?: boolean;
}

/** For listings: one of a step's edges, as it is written. */
export interface ShownEdge {
  step: string;
  key: 'depends_on' | 'after' | 'follows';
  /** Such as `build`, `build[core]` or `^build`. */
  text: string;
}

/** For listings: an instance, with its edges to others. All have their full names. */
export interface Member {
  name: string;
  detail?: string;
  edges: readonly ShownEdge[];
}

export interface Step {
  /** Unique in its plan, and the same in every run, because resuming finds steps by name. */
  name: string;
  dependsOn?: readonly string[];
  /** Further dependencies, which follow from those and are not shown. */
  implied?: readonly string[];
  /** Those of its dependencies whose files, and their ancestors' files, are not in its key. */
  after?: readonly string[];
  /**
   * Fan-outs on whose single instances it, or its own instances, may depend. It waits until they have listed their
   * instances, and has their ancestors as its own. They themselves are not its ancestors.
   */
  links?: readonly string[];
  /** Asked when `dependsOn` and `links` are met, or for an instance, when it is listed. Throwing fails the step. */
  linkedTo?(scope: Scope): readonly InstanceName[];
  description?: string;
  when?: 'success' | 'failure' | 'always';
  allowFailure?: boolean;
  /** The context key for its result. */
  save?: string;
  /** It, and every step inside it, runs every time, and that alone does not make its dependents run again. */
  fresh?: boolean;
  /** Its dependents only wait for it. On resuming, its running again does not make them run again. */
  incidental?: boolean;
  /** As a service it starts without a dependent's need, and runs until it is cancelled. */
  staysUp?: boolean;
  /** For listings. */
  isService?: boolean;
  /** For listings: the command, class or file that it runs. */
  detail?: string;
  /** For listings: the number of instances of a fan-out, or null where only the run can tell. */
  instances?: () => Promise<number | null>;
  /** For listings: the instances of a fan-out. Undefined where only the run can tell. */
  members?: () => Promise<readonly Member[] | undefined>;
  /** For listings: its instances are worth showing unasked, as they are packages or have an order of their own. */
  showsMembers?: boolean;
  /** For listings: all its edges, where `dependsOn` does not tell them. */
  shownEdges?: readonly ShownEdge[];
  /** Loads the pipeline that it runs. */
  nested?: () => Promise<Pipeline>;
  /** For listings: the steps inside it, where its own file tells them. */
  inner?: Plan;
  /** Asked when its plan is cancelled: whether it starts, or goes on, all the same. A second signal still ends it. */
  survivesCancel?(scope: Scope): boolean;
  /** Called once, when the step is about to start. Throwing fails the step. */
  prepare(scope: Scope): Action;
}

export type Plan = readonly Step[];

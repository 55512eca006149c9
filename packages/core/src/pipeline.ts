// A loaded file of any format.

import type { FlowHandle } from './flow.js';
import type { Files, Plan, Scope } from './step.js';
import type { Fields } from './values.js';

/** The starting values that a pipeline is given from outside. */
export interface Given {
  values: ReadonlyMap<string, unknown>;
  /** `key=value` arguments, which the pipeline may convert. They beat `values`. */
  assignments: ReadonlyMap<string, string>;
}

/** What differs from an earlier commit. */
export interface Changes {
  /** Absolute. Some may have been removed. */
  files: readonly string[];
  /** Whether one of them is the module, or code that it imports. */
  alterCodeOf(module: string): Promise<boolean>;
  /** Whether the step, by its full name, read one of them on its last traced run. Undefined if its reads are unknown. */
  wereReadBy(step: string): Promise<boolean | undefined>;
}

/** What of a pipeline is to run. */
export interface Selection {
  /** These, and what they need. With none, its default steps, or else all of it. */
  targets: readonly string[];
  /** What the targets need does not run, and keeps the last run's values. */
  only?: boolean;
  /** What runs without targets runs too. */
  whole?: boolean;
  /** Further arguments for the targets' commands. */
  args?: readonly string[];
  /** Of the targets, only those run that these can affect. */
  changes?: Changes;
}

export const EVERYTHING: Selection = { targets: [] };

/** A pipeline's steps, and the handlers that follow them. */
export interface Sections {
  steps: Plan;
  onSuccess?: Plan;
  onFailure?: Plan;
  finally?: Plan;
}

/** What the file alone tells, for listings. Its steps need not be the ones that run. */
export interface Outline extends Sections {
  /** Lines that end a listing. */
  notes?: readonly string[];
}

export interface Pipeline {
  format: string;
  /** Absolute. */
  file: string;
  description?: string;
  /** Capacities, shared by name across the whole run. */
  resources?: Readonly<Record<string, number>>;
  /** What is doubtful in its file. `run` says them too. */
  warnings?: readonly string[];
  /** The context keys that it declares as parameters. */
  params?: readonly string[];
  /** Which of its runs keep their journals. */
  keepRuns?: { count: number } | { ageMs: number };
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
  /** Whether a later run can go on from its journal, or else why not. */
  resumable: true | { because: string };
  /** The lock that a run of it holds. Throws StepFailure. */
  lock?(scope: Scope): string;
  /** Rejects with InvalidInput if it cannot be run with a queue. */
  checkForWorkers?(): Promise<void>;
  outline(): Outline;
  /** Throws, or rejects with, InvalidInput if it cannot run that. */
  check(selection: Selection): void | Promise<void>;
  /** Whether the changes can affect a step that it runs by default. Absent where it cannot tell. */
  isAffectedBy?(changes: Changes): Promise<boolean>;
  /** What is doubtful in the given values. */
  warningsAbout?(given: Given): string[];
  /** The starting context. Throws InvalidInput if `given` will not do. */
  start(given: Given): ReadonlyMap<string, unknown>;
  /** Rejects if the pipeline fails. */
  run(flow: FlowHandle, selection: Selection): Promise<void>;
}

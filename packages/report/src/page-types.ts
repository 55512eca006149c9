// What the report's page is told about a run. Times are milliseconds since its start, and steps are named by id.

import type { Annotation, LogLevel, ReuseSource, RunStatus, StateName, StepStatus } from '@orch/core';
import type { WorkState } from './step-time.js';
import type { Excerpt } from './tails.js';

export interface PageAttempt {
  start: number;
  end: number;
  status: StepStatus;
  worker?: string;
  error?: string;
}

/** `waitedFor` is a resource, or for a step that is `waiting`, the dependency that ended last. */
export type PageState = [state: StateName, ms: number, waitedFor?: string];

export interface PageOutput extends Excerpt {
  /** Absent unless there were several. */
  attempt?: number;
}

export interface PageLog {
  level: LogLevel;
  text: string;
}

/** What a step, or the run itself, printed and said. */
export interface PageRecord {
  outputs?: PageOutput[];
  logs?: PageLog[];
  annotations?: Annotation[];
  progress?: string;
  error?: string;
}

export interface PageStep extends PageRecord {
  id: number;
  name: string;
  description?: string;
  status: StepStatus;
  phase: number;
  reused?: ReuseSource;
  allowFailure?: boolean;
  parent?: number;
  children?: number[];
  /** The steps inside it are counted in its place. */
  uncounted?: boolean;
  /** The siblings that it waited for. */
  after?: number[];
  /** The instances of other steps on which it depends. */
  linkedTo?: number[];
  /** The siblings that hold the instances to which it, or one of its own, is linked. */
  linkedFlows?: number[];
  /** It waited for them by coming in a later plan, and not by depending on them. */
  follows?: boolean;
  ms?: number;
  states?: PageState[];
  attempts: PageAttempt[];
  cpuMs?: number;
  peakMemoryBytes?: number;
  exitCode?: number;
  /** As JSON. */
  args?: string;
  result?: string;
  reads?: string[];
  /** What it read and wrote in its last traced run, and how many lines of that are left out. */
  files?: { lines: string[]; more: number };
  changes?: { key: string; how: string; value?: string }[];
  why: { headline: string; reasons: string[] };
}

export interface PageLane {
  name: string;
  /** `what` is the index of one of the step's attempts, or a state outside them. */
  spans: [step: number, start: number, end: number, what: number | WorkState][];
}

export interface PageData extends PageRecord {
  id: string;
  file: string;
  description?: string;
  status: RunStatus;
  /** Since the epoch. */
  startedAt: number;
  ms: number;
  cores: { busy: number; of?: number };
  criticalPath: { steps: number[]; ms: number };
  /** As the closing summary has them. */
  counts: string;
  waits: { step: number; ms: number; what: string }[];
  failures: number[];
  /** By id. Those inside a flow's earlier attempts are nobody's children. */
  steps: PageStep[];
  top: number[];
  lanes: PageLane[];
}

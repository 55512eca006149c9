// What the report's page is told about a run. Times are milliseconds since its start, and steps are named by id.

import type { Annotation, LogLevel, ReuseSource, RunStatus, StepStatus } from '@orch/core';
import type { Excerpt } from './tails.js';

export interface PageAttempt {
  start: number;
  end: number;
  status: StepStatus;
  worker?: string;
  error?: string;
}

export interface PageLog {
  level: LogLevel;
  text: string;
}

/** What a step, or the run itself, printed and said. */
export interface PageRecord {
  output?: Excerpt;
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
  /** The steps that it waited for. */
  after?: number[];
  /** It waited for them by coming in a later plan, and not by depending on them. */
  follows?: boolean;
  ms?: number;
  attempts: PageAttempt[];
  exitCode?: number;
  /** As JSON. */
  args?: string;
  result?: string;
  reads?: string[];
  changes?: { key: string; how: string; value?: string }[];
  why: { headline: string; reasons: string[] };
}

export interface PageLane {
  name: string;
  /** A step, and the index of one of its attempts. */
  spans: [number, number][];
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
  failures: number[];
  /** By id. Those inside a flow's earlier attempts are nobody's children. */
  steps: PageStep[];
  top: number[];
  lanes: PageLane[];
}

// What a flow can ask of the scheduler.

import type { Annotation, LogLevel, StepError, Stream } from './events.js';
import type { Given, Pipeline, Selection } from './pipeline.js';
import type { Plan, Scope, StepOutcome } from './step.js';
import type { Fields } from './values.js';
import type { Env } from './work.js';

export const MAX_NESTING = 64;

export interface PlanOptions {
  maxParallel?: number;
  /**
   * What a failure does to the other steps: nothing, cancels those that have not begun, or cancels all. The default
   * is as the run was asked, which also makes `drain` cancel all.
   */
  onFailure?: 'continue' | 'drain' | 'cancel';
  /** Its steps are resumed only if the flow succeeded as a whole, as its clean-up may have undone their work. */
  restart?: boolean;
  /** It handles a failure, so its steps with `when: failure` run. */
  afterFailure?: boolean;
}

export interface PlanOutcome {
  /** In plan order, or for instances, in the order in which they were given. */
  outcomes: readonly StepOutcome[];
  /** Why the plan failed, if it did. */
  error: StepError | null;
  /** A race that fails the run was found meanwhile. */
  raced: boolean;
}

export interface FlowHandle extends Scope {
  readonly attempt: number;
  /** No job runs, and the flow must change nothing itself. */
  readonly dryRun: boolean;
  /** Aborted when the flow is cancelled or times out. */
  readonly signal: AbortSignal;
  /** Runs steps on the flow's context. Later plans see their changes. A repeated name gets `#2`. */
  run(plan: Plan, options?: PlanOptions): Promise<PlanOutcome>;
  /**
   * Runs the instances of the flow's step, named `step[name]`. Other steps can link to them, so this must be all that
   * the flow does. Their `dependsOn` names each other.
   */
  fanOut(instances: Plan, options?: PlanOptions): Promise<PlanOutcome>;
  /** Runs a pipeline on a context of its own, and resolves to its final context. Throws if it fails. */
  runPipeline(pipeline: Pipeline, given: Given, env?: Env, selection?: Selection): Promise<Fields>;
  /** Only some of what it holds has been chosen, so a later run must not take its values for the whole. */
  markPartial(): void;
  /** For a flow that does work of its own. Its jobs need not ask. Throws if one of the services above it fails. */
  startServices(): Promise<void>;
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

// What all the plans of one run share.

import {
  type Failure,
  type Fields,
  maskEvent,
  type Pipeline,
  type RunEvent,
  Secrets,
  type Selection,
  type StoredValues,
} from '@orch/core';
import { Resource } from './admission.js';
import type { Clock } from './clock.js';
import { Deadlocks } from './deadlocks.js';
import { Dispatcher } from './dispatcher.js';
import type { Executor, RemoteExecutor, ServiceRunner } from './executor.js';
import type { FlowRun } from './flow-run.js';
import { Locks } from './locks.js';
import type { Machine } from './machine.js';
import type { OutputStream } from './output.js';
import { PrintedValues } from './printed-values.js';
import type { Reuse } from './reuse.js';
import { Stalls } from './stalls.js';
import type { StepRun } from './step-run.js';

export interface RunSettings {
  jobs: number;
  executor: Executor;
  /** Takes all the work that need not stay on this machine. */
  remote?: RemoteExecutor;
  /** Runs the services in place of `executor`. Those that stay up are then left to it, and the run can end. */
  services?: ServiceRunner;
  reuse: Reuse;
  clock: Clock;
  emit(event: RunEvent): void;
  /** Makes the events so far survive a kill. */
  flush?(): void;
  /** How long a step took in earlier runs. */
  estimateMs?(name: string): number | undefined;
  /** The most memory that it used when it last ran, if that is worth allowing for. */
  lastPeakBytes?(name: string): number | undefined;
  /** It may cancel the run, as the step may have died of Ctrl-C. */
  onFailureAtTerminal?(exitCode: number | undefined): Promise<void>;
  machine?: Machine;
  /** When the run first started, if it is being resumed. */
  startedAt?: number;
  /** The id that it had then. */
  runId?: string;
  /** Describes the failures of these steps, or of those inside them. */
  describeFailures?(steps: readonly number[]): Failure[];
  secrets?: Secrets;
  stored?: StoredValues;
  phased?: boolean;
  failFast?: boolean;
  strict?: boolean;
  /** No donetest beforehand. */
  force?: boolean;
  /** Nothing runs. A step that would run ends as succeeded, with no result. */
  dryRun?: boolean;
  selection?: Selection;
}

export class RunScope {
  readonly dispatcher: Dispatcher;
  readonly secrets: Secrets;
  readonly startedAt: number;
  /** Streams that may still get output from something left running. */
  readonly lateStreams = new Set<OutputStream>();
  readonly locks = new Locks(this);
  readonly deadlocks = new Deadlocks(this);
  readonly stalls = new Stalls(this);
  readonly terminal = new Resource('terminal', 1);
  hasServices = false;
  readonly printedValues = new PrintedValues();
  stepCount = 0;
  /** Steps whose instances count toward the limit in their place. */
  fanOuts = 0;
  fatalRaces = 0;
  /** Pipelines that have been nested past the limit. Each further try could take as long to fail. */
  readonly endless = new Set<string>();
  /** The pipelines that make secrets from context values. */
  readonly secretMakers = new Set<Pipeline>();

  /** `flowOf` is handed in because flows run steps in their turn. */
  constructor(
    readonly settings: RunSettings,
    readonly flowOf: (step: StepRun) => FlowRun,
  ) {
    this.dispatcher = new Dispatcher(settings.jobs, settings.clock, settings.remote, settings.machine);
    this.secrets = settings.secrets ?? new Secrets();
    this.startedAt = settings.startedAt ?? settings.clock.now();
  }

  now(): number {
    return this.settings.clock.now();
  }

  emit(event: RunEvent): void {
    this.settings.emit(maskEvent(event, this.secrets));
  }

  /** Call before the values are stored or shown. */
  findSecrets(values: Fields): void {
    for (const pipeline of this.secretMakers)
      for (const secret of pipeline.secretsIn!(values)) this.secrets.add(secret);
  }

  warn(message: string): void {
    this.emit({ type: 'notice', level: 'warn', message });
  }
}

// One step as it runs. What its logging commands ask for is its result, so that a step which is reused has the same
// effects as one that runs. They are applied when it has ended.

import { type Action, type FlowHandle, type Scope, StepFailure, type StepOutcome } from '@orch/core';
import type { StepDefinition } from '../definition.js';
import type { Result } from '../expression/syntax.js';
import { sameName } from '../names.js';
import { RUN_NUMBER } from '../system.js';
import { upload } from './artifacts.js';
import { Conditional } from './conditional.js';
import type { Frame } from './frame.js';
import { type Effects, LogReader } from './logging.js';
import { type Output, resultOf, worstOf } from './reports.js';
import { jobOf } from './work.js';

/** What the steps of a job leave for later ones, besides variables. */
export interface JobState {
  cancelTimeoutMs: number;
  outputs: Output[];
  /** Folders in front of PATH, the latest first. */
  paths: string[];
  runNumber?: string;
}

export class JobStep extends Conditional<StepDefinition> {
  /** An approval is not carried over to a resumed run. */
  readonly fresh = this.unit.kind === 'approval' || this.unit.cache === false;
  private result: Result | undefined;
  /** The worst result of the steps before it. */
  private soFar: Result = 'Succeeded';
  private begun = false;
  private readonly readers = new Map<number, LogReader>();

  constructor(
    step: StepDefinition,
    flow: FlowHandle,
    frame: Frame,
    private readonly job: JobState,
    private readonly previous: JobStep | undefined,
  ) {
    super(step, flow, frame);
  }

  /** The job's timeout ends the step that is running, whatever its condition. */
  override survivesCancel(scope: Scope): boolean {
    this.enter(scope);
    return (!this.begun || this.around.run.flow.signal.aborted) && super.survivesCancel(scope);
  }

  /** Applies its effects, once. Those of a step that failed count too. */
  settle(outcome: StepOutcome): Result {
    if (this.result) return this.result;
    const reused = outcome.attempts === 0 ? (outcome.result as Effects | undefined) : undefined;
    const effects = reused ?? this.readers.get(outcome.attempts)?.effects ?? {};
    for (const annotation of reused?.annotations ?? []) this.flow.annotate(annotation);
    this.result = resultOf(this.unit, outcome, effects.completion?.result);
    this.apply(effects);
    const { run } = this.around;
    if (effects.uploads && !run.options.dryRun)
      upload(effects.uploads, this.name, reused !== undefined, this.flow, run);
    return this.result;
  }

  protected enter(scope: Scope): Frame {
    const { previous } = this;
    if (previous) this.soFar = worstOf([previous.soFar, previous.settle(scope.ancestor(previous.name)!)]);
    this.around.variables.setSystem([['Step.Name', this.unit.reference ?? this.unit.displayName ?? this.name]]);
    return this.around;
  }

  protected override holds(frame: Frame, uncertain: boolean): boolean {
    return this.unit.enabled && super.holds(frame, uncertain);
  }

  protected results(frame: Frame, names: readonly string[]): (Result | undefined)[] {
    if (names.length === 0) return [this.soFar];
    return names.map((name) => this.earlier(name)?.result ?? frame.resultOf(name));
  }

  protected act(frame: Frame): Action {
    const { unit, flow, job, readers } = this;
    this.begun = true;
    if (frame.run.options.announces) flow.print('stdout', `Step: ${flow.name && `${flow.name}/`}${this.name}\n`);
    const base = jobOf(unit, frame, this.status(frame), job.paths);
    const readerOf = (attempt: number): LogReader => {
      if (!readers.has(attempt)) readers.set(attempt, new LogReader(flow, { ...unit, cwd: base.work.cwd }));
      return readers.get(attempt)!;
    };
    return {
      ...base,
      timeoutMs: unit.timeoutMs ?? base.timeoutMs ?? (flow.signal.aborted ? job.cancelTimeoutMs : undefined),
      retry: unit.retries ? { times: unit.retries, delayMs: () => 0 } : undefined,
      reuse: { ...base.reuse, identity: [base.reuse?.identity, unit.settableVariables, unit.failOnStderr] },
      filter: (stream, lines, attempt) => readerOf(attempt).read(stream, lines),
      parse: (_, attempt) => this.conclude(readerOf(attempt)),
    };
  }

  private earlier(name: string): JobStep | undefined {
    let step = this.previous;
    while (step && !sameName(step.unit.reference ?? '', name)) step = step.previous;
    return step;
  }

  private conclude({ effects, sawStderr }: LogReader): Effects | undefined {
    if (effects.completion?.result === 'Failed') {
      throw new StepFailure(effects.completion.message || 'it set its result to Failed');
    }
    if (sawStderr && this.unit.failOnStderr) throw new StepFailure('it wrote to standard error, and has failOnStderr');
    return Object.keys(effects).length > 0 ? effects : undefined;
  }

  private apply({ variables = [], paths = [], runNumber }: Effects): void {
    const { around: frame, job } = this;
    for (const { name, value, output, readonly } of variables) {
      if (!frame.variables.set({ name, value, readonly })) frame.refuse(name);
      else if (output) {
        const entry = { step: this.unit.reference, name, value };
        job.outputs.push(entry);
        frame.receive(entry);
      }
    }
    for (const folder of paths) job.paths.unshift(folder);
    if (runNumber !== undefined) {
      job.runNumber = runNumber;
      frame.variables.setSystem([[RUN_NUMBER, runNumber]]);
    }
  }
}

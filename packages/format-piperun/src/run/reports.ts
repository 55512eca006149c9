// What a stage or a job hands on to those that depend on it. It is the result of its flow.

import { type PlanOutcome, StepFailure, type StepOutcome } from '@orch/core';
import type { Data } from '@orch/source';
import type { Unit } from '../definition.js';
import type { Result } from '../expression/syntax.js';

export interface Output {
  /** The `name` of the step that set it. */
  step?: string;
  name: string;
  value: string;
}

export interface Report {
  name: string;
  result: Result;
  outputs?: Output[];
  runNumber?: string;
  /** A leg's key in its matrix. */
  label?: string;
  /** A stage's jobs, or a job's legs. */
  parts?: Report[];
}

const WORST_FIRST: readonly Result[] = ['Failed', 'Canceled', 'SucceededWithIssues'];

export function worstOf(results: readonly Result[]): Result {
  return WORST_FIRST.find((result) => results.includes(result)) ?? 'Succeeded';
}

/** `ifSucceeded` is what it said of itself. */
export function resultOf(
  unit: Pick<Unit, 'continueOnError'>,
  { status }: StepOutcome,
  ifSucceeded: Result = 'Succeeded',
): Result {
  if (status === 'succeeded') return ifSucceeded;
  if (status === 'failed') return unit.continueOnError ? 'SucceededWithIssues' : 'Failed';
  return status === 'cancelled' ? 'Canceled' : 'Skipped';
}

/** One that was skipped, cancelled or timed out has no report of its own, or one that does not say so. */
export function reportOf(outcome: StepOutcome, unit: Pick<Unit, 'continueOnError'> = {}): Report {
  const own = outcome.result as Report | undefined;
  return { ...own, name: outcome.name, result: resultOf(unit, outcome, own?.result) };
}

/** Ends a flow. A failed one still hands on its outputs. */
export function conclude(report: Report, error: PlanOutcome['error']): Report {
  if (error) throw new StepFailure(error.message, { result: report });
  return report;
}

/** These reports and all within them. */
export function flatten(reports: readonly Report[]): Report[] {
  return reports.flatMap((report) => [report, ...flatten(report.parts ?? [])]);
}

/** An output is known by its own name, and by its step's with it. */
export function namesOf({ step, name }: Output): string[] {
  return step === undefined ? [name] : [name, `${step}.${name}`];
}

/** What `dependencies` or `stageDependencies` holds in an expression. The legs of a job stand beside it. */
export function namespaceOf(reports: readonly Report[]): Map<string, Data> {
  const namespace = new Map<string, Data>();
  for (const report of [...reports.flatMap(legsOf), ...reports]) {
    const entry = namespaceOf(report.parts ?? []);
    namespace.set(report.name, entry.set('result', report.result).set('outputs', new Map(outputsOf(report))));
  }
  return namespace;
}

function legsOf({ parts = [] }: Report): Report[] {
  return parts.filter((part) => part.label !== undefined);
}

/** Those of its parts are there as `step.name` and as `part.step.name`. */
function outputsOf(report: Report): [string, string][] {
  const outputs = (report.outputs ?? []).map((output): [string, string] => [namesOf(output).at(-1)!, output.value]);
  for (const part of report.parts ?? []) {
    const label = part.label ?? part.name;
    for (const [key, value] of outputsOf(part)) outputs.push([key, value], [`${label}.${key}`, value]);
  }
  return outputs;
}

// What an expression is once parsed, and what it needs in order to be evaluated.

import { StepFailure } from '@orch/core';
import type { Data } from '@orch/source';

export type Expression =
  | { kind: 'literal'; value: Data }
  | { kind: 'name'; name: string }
  | { kind: 'access'; target: Expression; keys: Expression[] }
  | Call;

export interface Call {
  kind: 'call';
  /** In lower case. */
  name: string;
  args: Expression[];
}

/** `offset` is where the fault is in the text that was parsed. */
export class ExpressionError extends StepFailure {
  constructor(
    message: string,
    readonly offset?: number,
    readonly hint?: string,
  ) {
    super(message);
  }
}

export type Result = 'Succeeded' | 'SucceededWithIssues' | 'Failed' | 'Skipped' | 'Canceled';

/** What the status functions look at. */
export interface Status {
  /** Those of the named stages, jobs or steps, or with no names those that it waited for. */
  results(names: readonly string[]): (Result | undefined)[];
  /** Whether what it belongs to has been told to stop. */
  halted: boolean;
  canceled: boolean;
}

export interface Context {
  /** The value of a name such as `parameters`, or of a loop's variable. */
  name(name: string): Data | undefined;
  counter(prefix: string, seed: number): number;
  /** Absent while templates expand. */
  status?: Status;
}

/** The expression and all within it. */
export function partsOf(expression: Expression): Expression[] {
  if (expression.kind === 'call') return [expression, ...expression.args.flatMap(partsOf)];
  if (expression.kind === 'access') return [expression, ...[expression.target, ...expression.keys].flatMap(partsOf)];
  return [expression];
}

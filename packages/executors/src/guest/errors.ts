// Describes whatever a class threw.

import { inspect } from 'node:util';
import { type StepError, StepFailure } from '@orch/core';

const NODE_FRAME = /node:(internal|async_hooks)|at new Promise \(<anonymous>\)/;

/** Frames of orch and of Node's own machinery. */
function isNoise(line: string): boolean {
  return /^\s+at /.test(line) && (line.includes(import.meta.dirname) || NODE_FRAME.test(line));
}

export function describeThrown(thrown: unknown): StepError {
  try {
    if (thrown instanceof StepFailure) return { message: thrown.message };
    if (typeof thrown === 'string') return { message: thrown || 'it threw an empty string' };
    if (!(thrown instanceof Error)) return { message: `it threw ${inspect(thrown, { breakLength: 120 })}` };
    const { code } = thrown as NodeJS.ErrnoException;
    const mend = code === 'ERR_WORKER_UNSUPPORTED_OPERATION' ? '. Give the step "isolation: process".' : '';
    return { message: String(thrown.message || thrown.name) + mend, stack: stackOf(thrown, 0) };
  } catch {
    return { message: 'it threw something that cannot be shown' };
  }
}

function stackOf(error: unknown, depth: number): string {
  if (!(error instanceof Error)) return inspect(error);
  const lines = String(error.stack ?? error).split('\n');
  const causes = error instanceof AggregateError ? error.errors.slice(0, 5) : error.cause ? [error.cause] : [];
  const below = depth < 4 ? causes.map((cause) => `Caused by: ${stackOf(cause, depth + 1)}`) : [];
  return [...lines.filter((line) => !isNoise(line)), ...below].join('\n');
}

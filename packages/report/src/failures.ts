// Which steps are to blame for a run's failure, and what every report says about them.

import type { RunState, StepError, StepState } from '@orch/core';
import { inert, inertLines } from './style.js';
import type { Excerpt } from './tails.js';

const MAX_LINES = 10;
const MAX_LINE_LENGTH = 300;

/** Whether its failure is allowed, or a flow around it got over that. */
export function isExcused({ planned, status, parent }: StepState): boolean {
  return planned.allowFailure === true || status === 'succeeded' || (parent !== undefined && isExcused(parent));
}

/** Steps that failed for a reason of their own, and not because one inside them did. */
export function rootFailures(state: RunState): StepState[] {
  return state.status === 'succeeded' ? [] : failuresAmong(state.top);
}

/** Those among `steps` and inside them, in plan order. What the flows around `steps` allow does not count. */
export function failuresAmong(steps: readonly StepState[]): StepState[] {
  const isExcusedItself = ({ planned, status }: StepState): boolean => planned.allowFailure || status === 'succeeded';
  const fails = (step: StepState): boolean => step.status === 'failed' && !isExcusedItself(step);
  return steps.flatMap((step) => {
    if (isExcusedItself(step)) return [];
    const inner = failuresAmong(step.children ?? []);
    return fails(step) && !step.children?.some(fails) ? [step, ...inner] : inner;
  });
}

/** The message and the stack as plain text, without saying the message twice. */
export function errorText({ message, stack }: StepError = { message: 'failed' }): string {
  if (!stack) return inertLines(message);
  return inertLines(stack.includes(message) ? stack : `${message}\n${stack}`);
}

/** Each line as a terminal would have left it, without colours. */
export function lastLines(excerpt: Excerpt | undefined): string[] {
  const text = excerpt?.pieces.map((piece) => piece.text.replace(/\n?$/, '\n')).join('') ?? '';
  const lines = text.split(/\r*\n/).map((line) => inert(line.slice(line.lastIndexOf('\r') + 1)).trimEnd());
  const shown = lines.filter(Boolean).slice(-MAX_LINES);
  return shown.map((line) => (line.length > MAX_LINE_LENGTH ? `${line.slice(0, MAX_LINE_LENGTH)}…` : line));
}

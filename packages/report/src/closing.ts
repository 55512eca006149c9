// The closing summary of a run.

import { formatDuration, listSome, type RunState, type StepState, type StepStatus } from '@orch/core';
import type { Style } from './style.js';

const MAX_FAILURES = 10;
const COUNTED: readonly StepStatus[] = ['succeeded', 'failed', 'skipped', 'blocked', 'cancelled', 'running', 'pending'];

/** Steps that failed for a reason of their own, and not because one inside them did. */
export function rootFailures(state: RunState): StepState[] {
  const isExcused = (step: StepState | undefined): boolean =>
    step !== undefined && (step.planned.allowFailure === true || step.status === 'succeeded' || isExcused(step.parent));
  const fails = (step: StepState): boolean => step.status === 'failed' && !isExcused(step);
  return state.ordered().filter((step) => fails(step) && !step.children?.some(fails));
}

export function countsOf(state: RunState): string {
  const steps = state.ordered();
  const reused = steps.filter((step) => step.reused).length;
  const counts = COUNTED.flatMap((status) => {
    const count = steps.filter((step) => step.status === status).length;
    return count === 0
      ? []
      : [`${count} ${status}${status === 'succeeded' && reused > 0 ? ` (${reused} reused)` : ''}`];
  });
  return counts.join(', ') || 'no steps';
}

function indented(text: string): string {
  return text.replace(/^/gm, '  ');
}

function failureOf({ name, error }: StepState, style: Style): string {
  const { message = 'failed', stack } = error ?? {};
  const detail = !stack ? message : stack.includes(message) ? stack : `${message}\n${stack}`;
  return `${style.red(style.bold(`${name} failed`))}\n${indented(detail)}`;
}

/** `quiet` leaves only the failures. */
export function closingSummary(
  state: RunState,
  style: Style,
  options: { quiet: boolean; resumeCommand?: string },
): string {
  const failures = rootFailures(state);
  const blocks = failures.slice(0, MAX_FAILURES).map((step) => failureOf(step, style));
  if (failures.length > MAX_FAILURES) blocks.push(`and ${failures.length - MAX_FAILURES} more failed`);
  if (failures.length === 0 && state.error)
    blocks.push(`${style.red('error:')} ${state.error.stack ?? state.error.message}`);
  if (!options.quiet) {
    const lines: string[] = [];
    const finished = state
      .ordered()
      .flatMap((step) => (state.status === 'interrupted' && step.status === 'succeeded' ? [step.name] : []));
    if (finished.length > 0) lines.push(`Finished before the interruption: ${listSome(finished, 20)}`);
    const color = state.status === 'succeeded' ? 'green' : state.status === 'failed' ? 'red' : 'yellow';
    const time = formatDuration((state.endedAt ?? 0) - (state.start?.time ?? 0));
    lines.push(`${style[color](style.bold(`Run ${state.status}`))} in ${time}: ${countsOf(state)}`);
    if (state.status !== 'succeeded' && options.resumeCommand)
      lines.push(`To go on from here: ${options.resumeCommand}`);
    blocks.push(lines.join('\n'));
  }
  return blocks.map((block) => `${failures.length > 0 ? '\n' : ''}${block}\n`).join('');
}

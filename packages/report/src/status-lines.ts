// What orch itself says while a run goes on: a line for each step, retries, warnings, steps' logs and annotations.

import {
  type Annotation,
  formatDuration,
  type Listener,
  type RunEvent,
  type RunState,
  type StepState,
  toJson,
} from '@orch/core';
import type { Screen } from './screen.js';
import { workMs } from './step-time.js';
import { firstLine, inert, inertLines, MARKS, type Style } from './style.js';

const REUSE = { cache: 'from the cache', resume: 'from the last run', donetest: 'already done' };

export function statusLine(step: StepState, style: Style): string {
  const { status, reused, durationMs, error, attempts, planned } = step;
  const [mark, color] = MARKS[status];
  const notes: string[] = [];
  if (status !== 'succeeded') notes.push(status === 'failed' && planned.allowFailure ? 'failed (allowed)' : status);
  if (step.reason === 'not-needed') notes.push('as no dependent had to run');
  if (step.reason === 'stopped' || step.reason === 'left-running')
    notes.push(step.reason === 'stopped' ? 'stopped' : 'stays up');
  else if (step.servingSince !== undefined && status === 'running') notes[0] = 'serving';
  else if (reused) notes.push(step.receipt?.remote ? 'from the remote cache' : REUSE[reused]);
  else if (durationMs !== undefined) notes.push(formatDuration(workMs(step, step.endedAt!)));
  if (attempts.length > 1) notes.push(`${attempts.length} attempts`);
  const note = notes.length > 0 ? ` ${style.dim(notes.join(', '))}` : '';
  return `${style[color](mark)} ${inert(step.name)}${note}${error ? `: ${firstLine(error.message)}` : ''}`;
}

function heading(step: string | undefined, kind: string): string {
  return step === undefined ? kind : `${inert(step)} ${kind}`;
}

export function logLine(
  { level, message, fields }: Extract<RunEvent, { type: 'log' }>,
  step: string | undefined,
  style: Style,
): string {
  const color = level === 'error' || level === 'fatal' ? 'red' : level === 'warn' ? 'yellow' : 'dim';
  const data = fields ? ` ${style.dim(inert(toJson(fields)))}` : '';
  return `${heading(step, style[color](`${level}:`))} ${inertLines(message)}${data}`;
}

function annotationLine({ kind, text, fields }: Annotation, step: string | undefined, style: Style): string {
  const color = kind === 'error' ? 'red' : kind === 'warning' ? 'yellow' : 'cyan';
  const place =
    fields?.file && kind !== 'summary'
      ? `${[fields.file, fields.line, fields.column].filter(Boolean).join(':')}: `
      : '';
  // A summary is a page of its own, which the report shows whole.
  const shown = kind === 'summary' ? (fields?.file ?? firstLine(text.trim())) : text;
  return `${heading(step, style[color](`${kind}:`))} ${inert(place + shown)}`;
}

export class StatusLines implements Listener {
  /** `quiet` leaves only warnings and errors. */
  constructor(
    private readonly screen: Screen,
    private readonly style: Style,
    private readonly quiet: boolean,
  ) {}

  handle(event: RunEvent, state: RunState): void {
    const line = this.lineFor(event, state);
    if (line !== undefined && event.type === 'step-end') this.screen.sayUnhurried(`${line}\n`);
    else if (line !== undefined) this.screen.write('stderr', `${line}\n`);
    // Or a line would land in the middle of its question.
    else if (event.type === 'attempt-start' && event.interactive) this.screen.flush();
  }

  private lineFor(event: RunEvent, state: RunState): string | undefined {
    const { style, quiet } = this;
    switch (event.type) {
      case 'step-end': {
        const step = state.steps[event.step]!;
        // There may be thousands of these, which would push the failure off the screen. The summary counts them.
        const neverBegan = step.status === 'cancelled' && step.attempts.length === 0;
        return quiet || neverBegan ? undefined : statusLine(step, style);
      }
      case 'service-ready': {
        const { name, startedAt = event.time } = state.steps[event.step]!;
        const note = style.dim(`serving, ready in ${formatDuration(event.time - startedAt)}`);
        return quiet ? undefined : `${style.green('●')} ${inert(name)} ${note}`;
      }
      case 'attempt-failed': {
        const { name, attempts } = state.steps[event.step]!;
        const wait = event.delayMs > 0 ? ` in ${formatDuration(event.delayMs)}` : '';
        const note = style.dim(`attempt ${attempts.length} failed, trying again${wait}`);
        return quiet ? undefined : `${style.yellow('↻')} ${inert(name)} ${note}: ${firstLine(event.error.message)}`;
      }
      case 'log':
        return logLine(event, state.step(event.step)?.name, style);
      case 'annotation': {
        const { kind } = event.annotation;
        if (quiet && kind !== 'warning' && kind !== 'error') return undefined;
        return annotationLine(event.annotation, state.step(event.step)?.name, style);
      }
      case 'notice':
        if (event.level === 'info') return quiet ? undefined : inertLines(event.message);
        return `${event.level === 'warn' ? style.yellow('warning:') : style.red('error:')} ${inertLines(event.message)}`;
      default:
        return undefined;
    }
  }
}

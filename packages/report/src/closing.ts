// The closing summary of a run.

import { type Annotation, formatDuration, listSome, type RunState, type StepState, type StepStatus } from '@orch/core';
import { errorText, isExcused, lastLines, rootFailures } from './failures.js';
import { remoteCacheLines } from './remote-cache.js';
import { inert, type Style } from './style.js';
import type { Tails } from './tails.js';
import { coresInUse, criticalPath, lastMoment, type Path, spentMs, wallMs } from './timing.js';

const MAX_FAILURES = 10;
const MAX_ANNOTATIONS = 5;
const MAX_PATH_STEPS = 5;
const COUNTED: readonly StepStatus[] = ['succeeded', 'failed', 'skipped', 'blocked', 'cancelled', 'running', 'pending'];

export interface ClosingOptions {
  /** Leaves only the failures. */
  quiet: boolean;
  resumeCommand?: string;
  tails?: Tails;
}

/** A fan-out or a nested pipeline is not counted again for what its steps did. */
export function countsOf(state: RunState): string {
  const steps = state.ordered().filter(({ status, children }) => !children?.some((child) => child.status === status));
  const note = (count: number, word: string): string => (count > 0 ? ` (${count} ${word})` : '');
  const parts = COUNTED.flatMap((status) => {
    const some = steps.filter((step) => step.status === status);
    const reused = some.filter((step) => step.reused).length;
    const allowed = status === 'failed' ? some.filter(isExcused).length : 0;
    return some.length > 0 ? `${some.length} ${status}${note(reused, 'reused')}${note(allowed, 'allowed')}` : [];
  });
  return parts.join(', ') || 'no steps';
}

function failureOf(step: StepState, style: Style, tails: Tails | undefined): string {
  const output = lastLines(tails?.of(step)).map((line) => `  ${style.dim('│')} ${line}`);
  const error = errorText(step.error).replace(/^/gm, '  ');
  return [style.red(style.bold(`${inert(step.name)} failed`)), error, ...output].join('\n');
}

function failures(state: RunState, style: Style, tails: Tails | undefined): string[] {
  const steps = rootFailures(state);
  if (steps.length === 0) return state.error ? [`${style.red('error:')} ${errorText(state.error)}`] : [];
  const blocks = steps.slice(0, MAX_FAILURES).map((step) => failureOf(step, style, tails));
  const others = steps.slice(MAX_FAILURES).map((step) => step.name);
  return others.length > 0 ? [...blocks, `${others.length} more failed: ${inert(listSome(others))}`] : blocks;
}

/** Of a long path only the slowest steps are named. */
function pathLine(path: Path, now: number): string {
  const steps = path.steps.filter((step) => step.attempts.length > 0);
  const bySlowness = steps.toSorted((a, b) => spentMs(b, now) - spentMs(a, now));
  const slowest = new Set(bySlowness.slice(0, MAX_PATH_STEPS));
  const named = steps.filter((step) => slowest.has(step));
  const which = named.length < steps.length ? `, the slowest ${named.length} of its ${steps.length} steps` : '';
  const chain = named.map((step) => `${step.name} ${formatDuration(spentMs(step, now))}`).join(' → ');
  return `Critical path, ${formatDuration(path.ms)}${which}: ${inert(chain)}`;
}

function coresLine(state: RunState, now: number): string {
  const { busy, of } = coresInUse(state, now);
  if (of === undefined) return `Steps at once: ${busy.toFixed(1)} on average`;
  return `Cores busy: ${busy.toFixed(1)} of the ${of} allowed (${Math.round((100 * busy) / of)}%)`;
}

function timingLines(state: RunState, now: number): string[] {
  if (state.steps.length < 2) return [];
  const path = criticalPath(state, now);
  return path.steps.length === 0 ? [] : [coresLine(state, now), pathLine(path, now)];
}

/** What steps said that should not be lost in the scrolling. */
function annotationLines({ annotations }: RunState): string[] {
  const textsOf = (kind: Annotation['kind']): string[] =>
    annotations.filter(({ annotation }) => annotation.kind === kind).map(({ annotation }) => inert(annotation.text));
  const distinct = (kind: Annotation['kind']): string[] => [...new Set(textsOf(kind))];
  const linesOf = (title: string, texts: string[]): string[] => {
    const more = texts.length > MAX_ANNOTATIONS ? [`and ${texts.length - MAX_ANNOTATIONS} more`] : [];
    return [...texts.slice(0, MAX_ANNOTATIONS), ...more].map((text) => `${title}: ${text}`);
  };
  const tags = distinct('tag');
  return [
    ...linesOf('Label', textsOf('label').slice(-1)),
    ...linesOf('Tags', tags.length > 0 ? [listSome(tags, 20)] : []),
    ...linesOf('Error', distinct('error')),
    ...linesOf('Warning', distinct('warning')),
    ...linesOf('File', distinct('file')),
  ];
}

function verdict(state: RunState, style: Style, resumeCommand: string | undefined): string {
  const lines: string[] = [];
  if (state.status === 'interrupted') {
    const finished = state.ordered().flatMap((step) => (step.status === 'succeeded' ? step.name : []));
    if (finished.length > 0) lines.push(`Finished before the interruption: ${inert(listSome(finished, 20))}`);
  }
  if (state.status !== 'succeeded' && resumeCommand) lines.push(`To go on from here: ${style.bold(resumeCommand)}`);
  const now = lastMoment(state);
  const color = state.status === 'succeeded' ? 'green' : state.status === 'failed' ? 'red' : 'yellow';
  const time = formatDuration(wallMs(state, now));
  lines.push(`${style[color](style.bold(`Run ${state.status}`))} in ${time}: ${countsOf(state)}`);
  for (const line of [...annotationLines(state), ...remoteCacheLines(state), ...timingLines(state, now)])
    lines.push(style.dim(line));
  return lines.join('\n');
}

export function closingSummary(state: RunState, style: Style, { quiet, resumeCommand, tails }: ClosingOptions): string {
  const blocks = failures(state, style, tails);
  const gap = blocks.length > 0 ? '\n' : '';
  if (!quiet) blocks.push(verdict(state, style, resumeCommand));
  return blocks.map((block) => `${gap}${block}\n`).join('');
}

// The closing summary of a run.

import { type Annotation, formatDuration, listSome, type RunState, type StepState } from '@orch/core';
import { countsOf } from './counts.js';
import { errorText, lastLines, rootFailures } from './failures.js';
import { remoteCacheLines } from './remote-cache.js';
import { inert, type Style } from './style.js';
import type { Tails } from './tails.js';
import { lastMoment, wallMs } from './timing.js';
import { timingLines } from './timing-lines.js';

const MAX_FAILURES = 10;
const MAX_ANNOTATIONS = 5;

export interface ClosingOptions {
  /** Leaves only the failures. */
  quiet: boolean;
  resumeCommand?: string;
  tails?: Tails;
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

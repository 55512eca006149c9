// The lines of the live view at one moment.

import { formatDuration, type Progress, type StepState } from '@orch/core';
import { fit, fitName, pad, widthOf } from './columns.js';
import { inert, progressText, type Style } from './style.js';

const SPINNER = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const MAX_ROWS = 12;
const MAX_BAR = 30;
const MIN_BAR = 5;
const TIME_WIDTH = 6;

export interface Moment {
  now: number;
  elapsedMs: number;
  leftMs: number | undefined;
  /** Longest running first. */
  running: readonly StepState[];
  ended: number;
  failed: number;
  total: number;
  /** The run's own. */
  progress: Progress | undefined;
  stopping: boolean;
}

/** Whole seconds, so that the figure does not flicker. */
function clock(ms: number): string {
  return ms < 1000 ? '0s' : formatDuration(Math.floor(ms / 1000) * 1000);
}

function noteOn({ attempts, progress, servingSince }: StepState): string {
  if (servingSince !== undefined) return 'serving';
  if (attempts.at(-1)?.endedAt !== undefined) return 'waiting to try again';
  const notes = attempts.length > 1 ? [`attempt ${attempts.length}`] : [];
  return [...notes, ...(progress ? [progressText(progress)] : [])].join(', ');
}

function widest(texts: readonly string[]): number {
  return Math.max(0, ...texts.map(widthOf));
}

function stepLines({ running, now, elapsedMs }: Moment, width: number, height: number, style: Style): string[] {
  const shown = running.slice(0, running.length > height ? Math.max(0, height - 1) : height);
  const notes = shown.map(noteOn).map((note) => note && `  ${note}`);
  const room = width - TIME_WIDTH - 3;
  const noteWidth = Math.min(Math.floor(room / 2), widest(notes));
  const nameWidth = Math.min(room - noteWidth, widest(shown.map((step) => inert(step.name))));
  const spinner = style.cyan(SPINNER[Math.floor(elapsedMs / 100) % SPINNER.length]!);
  const lines = shown.map((step, row) => {
    if (room < 4) return fitName(inert(step.name), width);
    const name = pad(fitName(inert(step.name), nameWidth), nameWidth);
    const time = clock(now - (step.startedAt ?? now)).padStart(TIME_WIDTH);
    return `${spinner} ${name} ${style.dim(time)}${fit(notes[row]!, room - nameWidth)}`;
  });
  const more = running.length - shown.length;
  const rest = shown.length > 0 ? `and ${more} more` : `${more} running`;
  if (more > 0 && height > 0) lines.push(style.dim(fit(`  ${rest}`, width)));
  return lines;
}

/** In a narrow window the bar shrinks first, and then the figures go from the right. */
function barLine(moment: Moment, width: number, style: Style): string {
  const { ended, failed, total, elapsedMs, leftMs, stopping } = moment;
  const figures = [`${ended}/${total}`];
  if (stopping) figures.push('stopping');
  if (failed > 0) figures.push(`${failed} failed`);
  figures.push(clock(elapsedMs));
  if (leftMs !== undefined && leftMs >= 1000 && !stopping) figures.push(`about ${clock(leftMs + 500)} left`);
  while (figures.length > 1 && figures.join(' · ').length > width) figures.pop();
  const text = fit(figures.join(' · '), width);
  const size = Math.min(MAX_BAR, width - text.length - 1);
  if (size < MIN_BAR) return text;
  const full = Math.floor((size * ended) / Math.max(1, total));
  return `${style[failed > 0 ? 'red' : 'green']('━'.repeat(full))}${style.dim('─'.repeat(size - full))} ${text}`;
}

/** No line reaches the last column, where terminals differ, and at least half of the window is left for output. */
export function liveFrame(moment: Moment, size: { columns: number; rows: number }, style: Style): string[] {
  const width = size.columns - 1;
  const foot = [barLine(moment, width, style)];
  if (moment.progress && size.rows > 5) foot.unshift(fit(progressText(moment.progress), width));
  const height = Math.min(MAX_ROWS, Math.floor(size.rows / 2) - foot.length - 1);
  // The cursor rests on the first line. As that is empty, an echoed key or Enter leaves nothing behind.
  return ['', ...stepLines(moment, width, Math.max(0, height), style), ...foot];
}

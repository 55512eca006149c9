// Colours and marks on a terminal, and text that is safe to put there.

import { stripVTControlCharacters } from 'node:util';
import type { Progress, StepStatus } from '@orch/core';

const CODES = {
  bold: [1, 22],
  dim: [2, 22],
  red: [31, 39],
  green: [32, 39],
  yellow: [33, 39],
  cyan: [36, 39],
} as const;

export type Style = Record<keyof typeof CODES, (text: string) => string>;

export function styleFor(color: boolean): Style {
  const entries = Object.entries(CODES).map(([name, [on, off]]) => [
    name,
    (text: string) => (color ? `\x1b[${on}m${text}\x1b[${off}m` : text),
  ]);
  return Object.fromEntries(entries) as Style;
}

/** `allowed` is false after --no-color. */
export function wantsColor(isTerminal: boolean, allowed: boolean): boolean {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  if (!allowed || NO_COLOR) return false;
  return FORCE_COLOR ? FORCE_COLOR !== '0' && FORCE_COLOR !== 'false' : isTerminal && TERM !== 'dumb';
}

export const MARKS: Record<StepStatus, [mark: string, color: keyof Style]> = {
  pending: ['·', 'dim'],
  running: ['>', 'cyan'],
  succeeded: ['✓', 'green'],
  failed: ['✗', 'red'],
  skipped: ['-', 'dim'],
  blocked: ['-', 'yellow'],
  cancelled: ['-', 'yellow'],
};

/** Text that cannot move the cursor or set a colour. */
export function inert(text: string): string {
  return /[^ -~]/.test(text) ? stripVTControlCharacters(text).replace(/\p{Cc}/gu, ' ') : text;
}

/** The same for text of several lines, which keeps its line ends and tabs. */
export function inertLines(text: string): string {
  return stripVTControlCharacters(text)
    .replace(/\r\n/g, '\n')
    .replace(/[^\P{Cc}\n\t]/gu, ' ');
}

export function firstLine(text: string): string {
  return inert(text.split(/\r?\n/, 1)[0]!).slice(0, 300);
}

export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

export function progressText({ fraction, text = '' }: Progress): string {
  return `${Math.round(100 * Math.min(1, Math.max(0, fraction || 0)))}% ${inert(text)}`.trim();
}

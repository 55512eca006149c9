// Mistakes in what the user wrote, as data and as text.

import type { StepError } from './events.js';

export interface Location {
  file: string;
  /** Both count from 1. */
  line: number;
  column: number;
  /** The text of the line. */
  source: string;
  /** How many characters to underline. */
  length?: number;
}

export interface Diagnostic {
  message: string;
  location?: Location;
  /** The likely mend. */
  hint?: string;
  /** The file can be used all the same. */
  warning?: boolean;
}

const MAX_SHOWN = 100;
const LINE_WIDTH = 160;

/** The user's mistake, found before anything ran. It is shown without a stack trace. */
export class InvalidInput extends Error {
  override readonly name = 'InvalidInput';
  readonly diagnostics: readonly Diagnostic[];

  constructor(diagnostics: readonly Diagnostic[] | string, hint?: string) {
    const all = typeof diagnostics === 'string' ? [{ message: diagnostics, hint }] : diagnostics;
    const shown = all.slice(0, MAX_SHOWN).map(formatDiagnostic);
    if (all.length > MAX_SHOWN) shown.push(`and ${all.length - MAX_SHOWN} more problems`);
    super(shown.join('\n\n'));
    this.diagnostics = all;
  }
}

/** A step's failure that the message explains in full, so that orch's own stack would only be noise. */
export class StepFailure extends Error {
  constructor(
    message: string,
    readonly details: { exitCode?: number; result?: unknown; stack?: string } = {},
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function errorOf(thrown: unknown): StepError {
  if (thrown instanceof StepFailure) return { message: thrown.message, stack: thrown.details.stack };
  if (thrown instanceof InvalidInput || !(thrown instanceof Error)) return { message: messageOf(thrown) };
  return { message: thrown.message, stack: thrown.stack };
}

/** On one line, without the word "warning". */
export function describeWarning({ message, location, hint }: Diagnostic): string {
  const place = location ? `${location.file}:${location.line}:${location.column}: ` : '';
  return `${place}${message}${hint ? `; ${hint}` : ''}`;
}

function formatDiagnostic({ message, location, hint }: Diagnostic): string {
  const lines = [`error: ${message}`];
  if (location) {
    const { file, line, column, length = 1 } = location;
    const from = location.source.length > LINE_WIDTH ? Math.max(0, column - LINE_WIDTH / 2) : 0;
    const source = location.source.slice(from, from + LINE_WIDTH).replace(/\p{Cc}/gu, ' ');
    const indent = Math.max(0, column - 1 - from);
    const underline = ' '.repeat(indent) + '^'.repeat(Math.max(1, Math.min(length, source.length - indent)));
    lines[0] = `${file}:${line}:${column}: ${lines[0]}`;
    lines.push(`  ${line} | ${source}`, `  ${' '.repeat(String(line).length)} | ${underline}`);
  }
  if (hint) lines.push(`  ${hint}`);
  return lines.join('\n');
}

/** `did you mean "build"?`, if a candidate is close enough. */
export function didYouMean(word: string, candidates: Iterable<string>): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_ ]/g, '');
  const wanted = plain(word);
  let best: string | undefined;
  let limit = wanted.length > 100 ? 0 : Math.min(3, Math.max(1, Math.floor(wanted.length / 3)));
  for (const candidate of candidates) {
    const other = plain(candidate);
    if (Math.abs(other.length - wanted.length) > limit) continue;
    const edits = other === wanted ? 0 : limit === 0 ? 1 : distance(wanted, other);
    if (edits > limit) continue;
    best = candidate;
    limit = edits - 1;
  }
  return best === undefined ? undefined : `did you mean "${best}"?`;
}

/** Edit distance, in which swapping two neighbours is one edit. */
function distance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const replace = previous[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1);
      row.push(Math.min(previous[j]! + 1, row[j - 1]! + 1, replace, swapped ? older[j - 2]! + 1 : replace));
    }
    [older, previous] = [previous, row];
  }
  return previous[b.length]!;
}

/** `a, b and 3 more`. */
export function listSome(names: readonly string[], most = 5): string {
  const rest = names.length > most ? ` and ${names.length - most} more` : '';
  return names.slice(0, most).join(', ') + rest;
}

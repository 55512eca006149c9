// The lines of a journal, besides the run's events. This is a stored format: see docs/state.md before changing it.

import type { Change, Receipt, RunEvent } from '@orch/core';
import type { Owner } from './owner.js';

export const JOURNAL_FILE = 'journal.jsonl';
export const CONTEXT_FILE = 'context.json';

export function outputFile(run: string): string {
  return `output-${run}`;
}

/** The first line. */
export interface Header {
  type: 'header';
  format: number;
  owner: Owner;
  /** When the first of the runs that this one continues began. */
  startedAt: number;
  /** The id of that first run. Absent if this is it. */
  firstId?: string;
  /** How many runs it continues. */
  generation: number;
  targets: string[];
  /** Further arguments for the targets' commands. Null if they held a secret. */
  args?: string[] | null;
  /** The ref given to --since. */
  since?: string;
  /** The unfinished run that it went on from. */
  resumes?: string;
  /** It ran only part of an unfinished run, so its success does not finish that run. */
  partial?: boolean;
  /** Whether context.json holds starting values from a file or a caller. */
  hasContextFile: boolean;
  assignments: [string, string][];
  /** The context keys that the pipeline declares as parameters. */
  params?: readonly string[];
  /** The starting context, where it differs from context.json. */
  context: [string, unknown][];
  /** Given keys whose values held a secret, and are stored masked. */
  withheld?: string[];
}

/** What a step that succeeded leaves for a later run. */
export interface Kept {
  result?: unknown;
  native?: string;
  changes?: readonly Change[];
  exitCode?: number;
  receipt?: Receipt;
  /** The names of a fan-out's instances, if the result of any has a native form. */
  instances?: string[];
  /** See StepEnd. */
  partial?: boolean;
}

/** A step of the run that this one continues. It is copied first of all, so that a killed resume loses nothing. */
export interface Carried extends Kept {
  type: 'carried';
  name: string;
}

export type JournalRecord = Header | Carried | Exclude<RunEvent, { type: 'output' }>;

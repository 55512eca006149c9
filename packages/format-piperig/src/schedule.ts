// Reads a schedule file.

import { type Location, messageOf } from '@orch/core';
import type { Source } from '@orch/source';
import { Field, withoutPlaces } from './field.js';
import { Problems } from './problems.js';
import { cronTrigger, everyTrigger, type Trigger } from './triggers.js';

const ENTRY_KEYS = ['name', 'cron', 'every', 'run', 'with'] as const;
type EntryKeys = Partial<Record<(typeof ENTRY_KEYS)[number], Field>>;

export interface Entry {
  name: string;
  trigger: Trigger;
  /** Files and folders, relative to the current folder. */
  targets: Target[];
  /** As `key=value` would be on the command line. */
  overrides: ReadonlyMap<string, string>;
}

export interface Target {
  path: string;
  /** Where the schedule names it. */
  location: Location;
}

/** Throws InvalidInput. */
export function readSchedule(source: Source): Entry[] {
  const problems = new Problems();
  const root = Field.of(source, 'the schedule', problems);
  const items = root.items('a list of entries, each starting with "- "');
  if (items.length === 0 && (root.isList || root.isEmpty)) root.complain('the schedule has no entries');
  const entries = items.flatMap((item, index) => readEntry(item, index) ?? []);
  problems.report();
  return entries;
}

function readEntry(field: Field, index: number): Entry | undefined {
  if (!field.isMap) return field.mustBe('a map with "run", and "cron" or "every"');
  const keys = field.record(ENTRY_KEYS, 'a map');
  const name = keys.name?.text() || `entry ${index + 1}`;
  const trigger = readTrigger(field, keys);
  const targets = readTargets(field, keys);
  const overrides = withoutPlaces(keys.with?.texts());
  return trigger && { name, trigger, targets, overrides };
}

function readTrigger(entry: Field, { cron, every }: EntryKeys): Trigger | undefined {
  if (cron && every) return every.complain('an entry has either "cron" or "every", not both');
  if (every) return everyTrigger(every.durationMs() ?? 0);
  if (!cron) return entry.complain('the entry needs "cron" or "every"');
  const expression = cron.text();
  try {
    return expression === undefined ? undefined : cronTrigger(expression);
  } catch (error) {
    return cron.complain(
      `invalid cron expression: ${messageOf(error)}`,
      'the fields are minute, hour, day, month and weekday',
    );
  }
}

function readTargets(entry: Field, { run }: EntryKeys): Target[] {
  if (!run) return entry.complain('the entry has no "run"') ?? [];
  const fields = run.scalar === undefined ? run.items('a list of paths') : [run];
  if (run.isList && fields.length === 0) run.complain('"run" needs at least one path');
  return fields.flatMap((field) => {
    const path = field.text();
    if (path === '') field.mustBe('a path');
    return path ? [{ path, location: field.location() }] : [];
  });
}

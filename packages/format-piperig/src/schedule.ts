// Reads a schedule file.

import { type Location, messageOf, parseDuration, toJson } from '@orch/core';
import { digest } from '@orch/files';
import type { Source } from '@orch/source';
import { Field, withoutPlaces } from './field.js';
import { Problems } from './problems.js';
import { cronTrigger, everyTrigger, type Trigger } from './triggers.js';

const ENTRY_KEYS = ['name', 'cron', 'every', 'run', 'with', 'catch_up', 'overlap', 'timeout', 'on_failure'] as const;
type EntryKeys = Partial<Record<(typeof ENTRY_KEYS)[number], Field>>;

export interface Entry {
  name: string;
  /** The same after a restart, wherever in the file the entry then stands. */
  id: string;
  trigger: Trigger;
  /** Files and folders, relative to the current folder. */
  targets: Target[];
  /** As `key=value` would be on the command line. */
  overrides: ReadonlyMap<string, string>;
  /** How old a missed tick may be, and still run. */
  catchUpMs?: number;
  /** What becomes of a tick while the entry is running. */
  overlap?: 'skip' | 'queue';
  timeoutMs?: number;
  /** What runs after a tick has failed. */
  onFailure: Target[];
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
  return entries.map((entry, index) => {
    const twins = entries.slice(0, index).filter(({ id }) => id === entry.id).length;
    return twins === 0 ? entry : { ...entry, id: `${entry.id}#${twins + 1}` };
  });
}

function readEntry(field: Field, index: number): Entry | undefined {
  if (!field.isMap) return field.mustBe('a map with "run", and "cron" or "every"');
  const keys = field.record(ENTRY_KEYS, 'a map');
  const name = keys.name?.text() || `entry ${index + 1}`;
  const trigger = readTrigger(field, keys);
  const targets = keys.run ? readTargets(keys.run) : (field.complain('the entry has no "run"') ?? []);
  if (keys.run?.isList && keys.run.items('').length === 0) keys.run.complain('"run" needs at least one path');
  const overrides = withoutPlaces(keys.with?.texts());
  const definition = [(keys.cron ?? keys.every)?.scalar, targets.map(({ path }) => path), [...overrides]];
  const id = keys.name ? name : digest(toJson(definition));
  const unattended = {
    catchUpMs: readDuration(keys.catch_up),
    overlap: readOverlap(keys.overlap),
    timeoutMs: readDuration(keys.timeout),
    onFailure: keys.on_failure ? readTargets(keys.on_failure) : [],
  };
  return trigger && { name, id, trigger, targets, overrides, ...unattended };
}

/** These keys are orch's own, so they take days, which piperig's durations do not. */
function readDuration(field: Field | undefined): number | undefined {
  const text = field?.text();
  if (text === undefined) return undefined;
  const ms = /[a-z]/.test(text) ? parseDuration(text) : undefined;
  return ms || field?.mustBe('a duration above zero, such as 30m, 12h or 7d');
}

function readOverlap(field: Field | undefined): Entry['overlap'] {
  const text = field?.text();
  return text === undefined || text === 'skip' || text === 'queue' ? text : field?.mustBe('skip or queue');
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

function readTargets(list: Field): Target[] {
  const fields = list.scalar === undefined ? list.items('a list of paths') : [list];
  return fields.flatMap((field) => {
    const path = field.text();
    if (path === '') field.mustBe('a path');
    return path ? [{ path, location: field.location() }] : [];
  });
}

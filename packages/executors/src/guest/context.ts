// The context that a class is handed. Values are fetched when first read, and compared afterwards with what was
// fetched. That is how changes and reads are known without the class declaring either.

import {
  applyPatches,
  type Change,
  copy,
  diff,
  type FieldSource,
  lend,
  type Meter,
  type Patch,
  StepFailure,
  ValueError,
} from '@orch/core';
import type { Call } from '../protocol.js';
import { ask, type Caller, type Channel } from './channel.js';

/** The latest version of each key that this guest has seen. Steps get copies, never these. */
const held = new Map<string, { id: number; value: unknown }>();

/**
 * For each class and key, how many times running the copy cost far more than the step itself. Such a step cannot
 * have walked the value, so it gets a draft from then on. Any other gets plain data, which is faster to work on.
 */
const wasted = new Map<string, number>();
const WASTED_COPIES = 2;
const COSTLY_MS = 0.05;
const MAX_DRAFT_ACCESSES = 2000;

interface Entry {
  before: unknown;
  value: unknown;
  read: boolean;
  meter?: Meter;
  copyMs?: number;
}

export class StepContext implements FieldSource {
  listed = false;
  private readonly entries = new Map<string, Entry>();
  /** Keys that were listed, or asked about with `in`, and not yet fetched. */
  private known: Set<string> | undefined;
  private overheadMs = 0;

  constructor(
    private readonly call: Call,
    private readonly caller: Caller,
    private readonly channel: Channel,
  ) {}

  get reads(): string[] {
    return [...this.entries].filter(([, entry]) => entry.read).map(([key]) => key);
  }

  get(key: string): unknown {
    return (this.entries.get(key) ?? this.fetch(key)).value;
  }

  has(key: string): boolean {
    return this.known && !this.entries.has(key) ? this.known.has(key) : this.get(key) !== undefined;
  }

  set(key: string, value: unknown): void {
    const entry = this.entries.get(key);
    if (entry) entry.value = value;
    else this.entries.set(key, { before: undefined, value, read: false });
  }

  delete(key: string): void {
    this.set(key, undefined);
  }

  keys(): string[] {
    this.listed = true;
    this.known ??= new Set(this.caller.ended ? [] : ask(this.channel, this.call.id, { type: 'keys' }));
    return [...new Set([...this.known, ...this.entries.keys()])].filter((key) => this.has(key));
  }

  /** Throws StepFailure, naming the key, for a value that cannot cross. */
  changes(stepMs: number): Change[] {
    const changes: Change[] = [];
    for (const [key, entry] of this.entries) {
      try {
        const patch = patchOf(entry);
        if (patch) changes.push({ key, patch, read: entry.read });
      } catch (error) {
        throw error instanceof ValueError ? new StepFailure(error.describe(`context.${key}`)) : error;
      }
      if (entry.meter || entry.copyMs) this.learn(key, entry, stepMs - this.overheadMs);
    }
    return changes;
  }

  private fetch(key: string): Entry {
    const entry: Entry = { before: undefined, value: undefined, read: true };
    const start = performance.now();
    if (!this.caller.ended) entry.before = this.pull(key);
    const pulled = performance.now();
    if (typeof entry.before !== 'object') entry.value = entry.before;
    else if ((wasted.get(this.usageId(key)) ?? 0) >= WASTED_COPIES) {
      entry.meter = { accesses: 0 };
      entry.value = lend(entry.before, entry.meter);
    } else {
      entry.value = copy(entry.before);
      entry.copyMs = performance.now() - pulled;
    }
    this.overheadMs += pulled - start + (entry.copyMs ?? 0);
    this.entries.set(key, entry);
    return entry;
  }

  private pull(key: string): unknown {
    const last = held.get(key);
    const hint = this.call.hints?.find(([name, sent, from]) => name === key && (!sent?.continues || from === last?.id));
    const reading = hint ? hint[1] : ask(this.channel, this.call.id, { type: 'read', key, held: last?.id });
    if (!reading) return undefined;
    const value = applyPatches(reading.continues ? last?.value : undefined, reading.patches, true);
    held.set(key, { id: reading.id, value });
    return value;
  }

  private usageId(key: string): string {
    return `${this.call.entry}:${this.call.export}:${key}`;
  }

  private learn(key: string, { meter, copyMs = 0 }: Entry, ownMs: number): void {
    const usageId = this.usageId(key);
    const count = wasted.get(usageId) ?? 0;
    if (meter && meter.accesses > MAX_DRAFT_ACCESSES) wasted.set(usageId, Number.NEGATIVE_INFINITY);
    else if (!meter && count >= 0) wasted.set(usageId, copyMs > COSTLY_MS && copyMs > 4 * ownMs ? count + 1 : 0);
  }
}

function patchOf({ before, value, read }: Entry): Patch | undefined {
  if (read) return diff(before, value);
  return value === undefined ? { op: 'delete' } : { op: 'set', value: copy(value) };
}

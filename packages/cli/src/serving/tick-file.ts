// Keeps the records of a schedule's entries in the state folder, for the next daemon.

import fs from 'node:fs';
import path from 'node:path';
import { isFields } from '@orch/core';
import { causeOf, displayPath, errorCode, writeAtomically } from '@orch/files';
import type { Entry } from '@orch/format-piperig/schedule';
import type { StateFolder } from '@orch/store';
import type { Log } from './log.js';
import type { TickRecord } from './tick-queue.js';

function isRecord(value: unknown): value is TickRecord {
  const times = isFields(value) && Array.isArray(value.unfinished) && [value.origin, value.seen, ...value.unfinished];
  return times !== false && times.every(Number.isFinite);
}

export class TickFile {
  private readonly file: string;
  private readonly records = new Map<string, TickRecord>();
  private broken = false;

  /** The records of entries that the schedule no longer has are dropped. */
  constructor(
    private readonly folder: StateFolder,
    schedule: string,
    entries: readonly Entry[],
    private readonly log: Log,
  ) {
    this.file = folder.ticksOf(schedule);
    try {
      const stored = new Map(Object.entries(JSON.parse(fs.readFileSync(this.file, 'utf8')) as object));
      for (const { id } of entries) if (isRecord(stored.get(id))) this.records.set(id, stored.get(id));
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') this.warn('cannot read which ticks have run, so none is made up for', error);
    }
  }

  load({ id }: Entry): TickRecord | undefined {
    return this.records.get(id);
  }

  save({ id }: Entry, record: TickRecord): void {
    this.records.set(id, record);
    try {
      this.folder.prepare();
      fs.mkdirSync(path.dirname(this.file), { recursive: true });
      writeAtomically(this.file, JSON.stringify(Object.fromEntries(this.records)));
      this.broken = false;
    } catch (error) {
      if (!this.broken) this.warn('cannot record which ticks have run, so a restart may lose or repeat some', error);
      this.broken = true;
    }
  }

  private warn(message: string, error: unknown): void {
    this.log.warn({ file: displayPath(this.file), error: { message: causeOf(error) } }, message);
  }
}

// Keys have gained parts since the first release: more scripts, more lock files and the Python environment. What that
// release stored says nothing of them, and is believed as long as those files are older than it.

import path from 'node:path';
import type { Key } from '@orch/core';
import { readIfThere, statOf } from '@orch/files';
import { type Header, JOURNAL_FILE } from '../journal/records.js';
import type { StateFolder } from '../state-folder.js';

/** By part: the file whose time tells when the part last changed. */
export type GainedParts = ReadonlyMap<string, string | undefined>;

/** How far apart in time the files of one copy of a project may be. */
const COPY_MS = 2000;

export function withoutGained(key: Key, gained: GainedParts): Key {
  return Object.fromEntries(Object.entries(key).filter(([part]) => !gained.has(part)));
}

export class FirstRelease {
  private copiedAt: number | undefined;

  constructor(private readonly state: StateFolder) {}

  isOlder(file: string | undefined, time: number): boolean {
    const changedAt = file === undefined ? 0 : (statOf(file)?.mtimeMs ?? 0);
    this.copiedAt ??= this.timeOfCopy();
    // Copying a project with its state gives every file a new time.
    return changedAt < time + 1 || Math.abs(changedAt - this.copiedAt) < COPY_MS;
  }

  /** 0 if the state was made where it is. */
  private timeOfCopy(): number {
    const arrivedAt = statOf(path.join(this.state.path, 'format'))?.ctimeMs ?? 0;
    for (const runs of this.state.allRuns()) {
      const [line = ''] =
        readIfThere(path.join(runs.run(runs.ids()[0] ?? ''), JOURNAL_FILE))
          ?.toString()
          .split('\n', 1) ?? [];
      try {
        if ((JSON.parse(line) as Header).startedAt < arrivedAt - COPY_MS) return arrivedAt;
      } catch {
        // Another journal may tell.
      }
    }
    return 0;
  }
}

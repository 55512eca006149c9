// The state of a step's inputs or outputs, as a name and a short description for each.

import fs from 'node:fs';
import { type Files, type Key, StepFailure } from '@orch/core';
import { causeOf, errorCode, type Hasher } from '@orch/files';
import { Globs, type Match } from '@orch/files/glob';
import { describeOutput } from '../cache/outputs.js';

export interface Snapshot {
  /** Inputs: a digest. Outputs: as `describeOutput` writes them. */
  entries: Key;
  matches: Match[];
  unmatched: string[];
}

export const NOTHING: Snapshot = { entries: {}, matches: [], unmatched: [] };

export class FileState {
  /** `skip` are orch's own folders. */
  constructor(
    private readonly hasher: Hasher,
    private readonly skip: readonly string[],
  ) {}

  /** Made anew for each use, because how a pattern reads depends on which folders exist. */
  globs(files: Files | undefined, kind: 'inputs' | 'outputs'): Globs | undefined {
    const patterns = files?.[kind];
    if (!files || !patterns?.length) return undefined;
    return new Globs(files.dir, patterns, { contents: true, keepLinks: kind === 'outputs', skip: this.skip });
  }

  async snapshot(files: Files | undefined, kind: 'inputs' | 'outputs'): Promise<Snapshot> {
    const globs = this.globs(files, kind);
    return globs ? (kind === 'inputs' ? inputsOf : outputsOf)(globs, this.hasher) : NOTHING;
  }
}

async function take(
  globs: Globs,
  hasher: Hasher,
  describe: (match: Match, hash?: string) => string | undefined,
): Promise<Snapshot> {
  try {
    const { matches, unmatched } = globs.walk();
    const entries: [string, string][] = [];
    for (const match of matches) {
      try {
        const hashing = match.stats.isFile() ? hasher.hash(match.path, match.stats) : undefined;
        const description = describe(match, hashing instanceof Promise ? await hashing : hashing);
        if (description !== undefined) entries.push([match.name, description]);
      } catch (error) {
        if (errorCode(error) !== 'ENOENT') throw error;
      }
    }
    return { entries: Object.fromEntries(entries), matches, unmatched };
  } catch (error) {
    throw new StepFailure(`cannot read ${(error as NodeJS.ErrnoException).path ?? 'its files'}: ${causeOf(error)}`);
  }
}

export function inputsOf(globs: Globs, hasher: Hasher): Promise<Snapshot> {
  return take(globs, hasher, ({ stats, path }, hash) => {
    if (stats.isSymbolicLink()) return `link ${fs.readlinkSync(path)}`;
    return hash && stats.mode & 0o100 ? `${hash}x` : hash;
  });
}

export function outputsOf(globs: Globs, hasher: Hasher): Promise<Snapshot> {
  return take(globs, hasher, ({ stats, path }, hash) => {
    if (stats.isSymbolicLink()) return describeOutput({ kind: 'link', target: fs.readlinkSync(path) });
    if (stats.isDirectory()) return describeOutput({ kind: 'folder', mode: stats.mode });
    return hash && describeOutput({ kind: 'file', mode: stats.mode, hash });
  });
}

/** Whether no file was written between two snapshots, not even to put its old contents back. */
export function untouched(before: Snapshot, after: Snapshot): boolean {
  const stamps = ({ matches, entries }: Snapshot): string =>
    matches
      .map(({ name, stats }) => (stats.isDirectory() ? '' : `${name} ${stats.mtimeMs} ${stats.ino} ${entries[name]}\0`))
      .join('');
  return stamps(before) === stamps(after);
}

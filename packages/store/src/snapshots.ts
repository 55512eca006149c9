// The state of a step's inputs or outputs, as a name and a short description for each.

import fs from 'node:fs';
import { type Files, type Key, StepFailure } from '@orch/core';
import { causeOf, errorCode, type Hasher } from '@orch/files';
import { Globs, type Match } from '@orch/files/glob';

export interface Snapshot {
  /** Inputs: a digest. Outputs: `file MODE DIGEST`, `folder MODE` or `link TARGET`. */
  entries: Key;
  matches: Match[];
  unmatched: string[];
}

export const NOTHING: Snapshot = { entries: {}, matches: [], unmatched: [] };

const modeOf = ({ stats }: Match): string => (stats.mode & 0o777).toString(8);

/** Made anew for each use, because how a pattern reads depends on which folders exist. `skip` are orch's folders. */
export function globsOf(files: Files | undefined, kind: 'inputs' | 'outputs', skip: string[]): Globs | undefined {
  const patterns = files?.[kind];
  if (!files || !patterns?.length) return undefined;
  return new Globs(files.dir, patterns, { contents: true, keepLinks: kind === 'outputs', skip });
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
  return take(globs, hasher, (match, hash) => {
    if (match.stats.isSymbolicLink()) return `link ${fs.readlinkSync(match.path)}`;
    return match.stats.isDirectory() ? `folder ${modeOf(match)}` : hash && `file ${modeOf(match)} ${hash}`;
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

// The state of a step's inputs or outputs, as a name and a short description for each.

import fs from 'node:fs';
import { type Files, type Key, StepFailure } from '@orch/core';
import { causeOf, decodeName, errorCode, type Hasher, nativePath, pace } from '@orch/files';
import { type GlobOptions, Globs, Listings, type Match } from '@orch/files/glob';
import { describeOutput } from '../cache/outputs.js';
import { emptyKey } from './key-parts.js';

export type Role = 'inputs' | 'outputs';

export interface Snapshot {
  /** Inputs: a digest. Outputs: as `describeOutput` writes them. */
  entries: Key;
  matches: Match[];
  unmatched: string[];
}

export const NOTHING: Snapshot = { entries: {}, matches: [], unmatched: [] };

export function globsOf(files: Files, role: Role, around: Pick<GlobOptions, 'skip' | 'listings'>): Globs {
  const options = { ...around, contents: true };
  // No pattern undoes an exclusion here, as reuse would then remove files that the exclusion spares.
  if (role === 'outputs')
    return new Globs(files.dir, files.outputs ?? [], { ...options, keepLinks: true, packages: true });
  let outputs: Globs | undefined;
  const bringsBack = (file: string): boolean => {
    outputs ??= globsOf(files, 'outputs', around);
    return !outputs.covers(file);
  };
  return new Globs(files.dir, files.inputs ?? [], { ...options, bringsBack });
}

/** Its methods reject with StepFailure if a file cannot be read. */
export class FileState {
  private readonly listings = new Listings();
  private readonly compiled = { inputs: new WeakMap<Files, Globs>(), outputs: new WeakMap<Files, Globs>() };

  /** `skip` are orch's own folders. */
  constructor(
    private readonly hasher: Hasher,
    private readonly skip: readonly string[],
  ) {}

  globs(files: Files | undefined, role: Role): Globs | undefined {
    if (!files?.[role]?.length) return undefined;
    const globs = this.compiled[role].get(files) ?? globsOf(files, role, { skip: this.skip, listings: this.listings });
    if (!globs.isAmbiguous) this.compiled[role].set(files, globs);
    return globs;
  }

  snapshot(files: Files | undefined, role: Role): Promise<Snapshot> {
    return this.snapshotOf(this.globs(files, role), role);
  }

  async snapshotOf(globs: Globs | undefined, role: Role): Promise<Snapshot> {
    if (!globs) return NOTHING;
    const { matches, unmatched } = await this.walk(globs);
    const describe = role === 'inputs' ? describeInput : describeAsOutput;
    const entries = emptyKey();
    let count = 0;
    for (const match of matches) {
      try {
        const pause = ++count % 32 === 0 && pace();
        if (pause) await pause;
        const hashing = match.stats.isFile() ? this.hasher.hash(match.path, match.stats) : undefined;
        const description = describe(match, hashing instanceof Promise ? await hashing : hashing);
        if (description !== undefined) entries[match.name] = description;
      } catch (error) {
        if (errorCode(error) !== 'ENOENT') throw unreadable(error);
      }
    }
    return { entries, matches, unmatched };
  }

  /** Reads no file. */
  async walk(globs: Globs): Promise<Omit<Snapshot, 'entries'>> {
    const behind = this.listings.catchUp();
    if (behind) await behind;
    try {
      return globs.walk();
    } catch (error) {
      throw unreadable(error);
    }
  }

  close(): void {
    this.listings.close();
  }
}

function unreadable(error: unknown): StepFailure {
  return new StepFailure(`cannot read ${(error as NodeJS.ErrnoException).path ?? 'its files'}: ${causeOf(error)}`);
}

const targetOf = (link: string): string => decodeName(fs.readlinkSync(nativePath(link), 'buffer'));

function describeInput({ stats, path }: Match, hash: string | undefined): string | undefined {
  if (stats.isSymbolicLink()) return `link ${targetOf(path)}`;
  return hash && stats.mode & 0o100 ? `${hash}x` : hash;
}

function describeAsOutput({ stats, path }: Match, hash: string | undefined): string | undefined {
  if (stats.isSymbolicLink()) return describeOutput({ kind: 'link', target: targetOf(path) });
  if (stats.isDirectory()) return describeOutput({ kind: 'folder', mode: stats.mode });
  return hash && describeOutput({ kind: 'file', mode: stats.mode, hash });
}

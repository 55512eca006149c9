// Carries declared outputs from one checkout to another, as blobs in a cache that both can reach.

import fs from 'node:fs';
import path from 'node:path';
import { type Files, type Key, listSome, StepFailure, type Work } from '@orch/core';
import { causeOf, type Hasher } from '@orch/files';
import { Cache } from './cache.js';
import { Locks } from './locks.js';
import { restore } from './restore.js';
import { globsOf, inputsOf, outputsOf } from './snapshots.js';

export interface CourierOptions {
  stateFolder: string;
  /** Undefined if this machine cannot reach the cache. */
  cacheFolder: string | undefined;
  cacheBytes: number;
  hasher: Hasher;
}

const MEND = 'Outputs travel through --cache-dir, which must be one folder that all the machines share';

/** Its methods reject with StepFailure. */
export class Courier {
  private readonly skip: string[];
  private readonly locks = new Locks();
  private opened: Cache | undefined;

  constructor(private readonly options: CourierOptions) {
    this.skip = [options.stateFolder, options.cacheFolder ?? options.stateFolder];
  }

  async inputs(files: Files): Promise<Key> {
    const globs = globsOf(files, 'inputs', this.skip);
    return globs ? (await inputsOf(globs, this.options.hasher)).entries : {};
  }

  /** The digests of the work's lock files. */
  lockDigests(work: Work): (string | undefined)[] {
    return this.locks.of(work).map((file) => this.options.hasher.hashSync(file));
  }

  /** Puts the outputs, as they are now, in the cache. */
  async pack(files: Files): Promise<Key> {
    const globs = globsOf(files, 'outputs', this.skip);
    return globs ? this.deposit(files, (await outputsOf(globs, this.options.hasher)).entries) : {};
  }

  /** Sees that the cache has these outputs. It leaves out a file that has been written anew, or removed, since. */
  async deposit({ dir }: Files, outputs: Key): Promise<Key> {
    const cache = this.open();
    const kept: [string, string][] = [];
    try {
      for (const [name, description] of Object.entries(outputs)) {
        const [kind, , hash = ''] = description.split(' ');
        const file = path.resolve(dir, name);
        const isStored = kind !== 'file' || (fs.existsSync(file) ? cache.putFile(file, hash) : cache.hasBlob(hash));
        if (await isStored) kept.push([name, description]);
      }
    } catch (error) {
      throw new StepFailure(`cannot put outputs in the cache: ${causeOf(error)}`);
    }
    return Object.fromEntries(kept);
  }

  /** Makes the declared outputs exactly these. */
  async unpack(files: Files, outputs: Key): Promise<void> {
    const globs = globsOf(files, 'outputs', this.skip)?.knowing(Object.keys(outputs));
    if (!globs) return;
    const [cache, { hasher }] = [this.open(), this.options];
    let cause = `the cache lacks them, or a link is in their way. ${MEND}`;
    try {
      const now = await outputsOf(globs, hasher);
      if (await restore({ outputs }, { globs, now, cache, hasher, dryRun: false })) return;
    } catch (error) {
      cause = causeOf(error);
    }
    throw new StepFailure(`cannot fetch the outputs ${listSome(files.outputs ?? [])}: ${cause}`);
  }

  close(): void {
    try {
      this.opened?.trim();
    } catch {
      // The next run that adds to the cache trims it.
    }
  }

  private open(): Cache {
    const { cacheFolder, cacheBytes } = this.options;
    if (cacheFolder === undefined) throw new StepFailure(`it cannot reach the cache. ${MEND}`);
    this.opened ??= new Cache(cacheFolder, cacheBytes);
    return this.opened;
  }
}

// Carries declared outputs from one checkout to another, as blobs in a cache that both can reach.

import { type Files, type Key, listSome, StepFailure, type Work } from '@orch/core';
import { causeOf, type Hasher } from '@orch/files';
import type { CacheBackend, LocalCache } from './cache/backend.js';
import { DiskCache } from './cache/disk.js';
import { filesAmong, parseOutput } from './cache/outputs.js';
import { LockFiles } from './reuse/lock-files.js';
import { restore } from './reuse/restore.js';
import { FileState } from './reuse/snapshots.js';
import { Temporaries } from './reuse/temporaries.js';

export interface OutputTransferOptions {
  stateFolder: string;
  /** Undefined if this machine cannot reach the cache. */
  cacheFolder: string | undefined;
  cacheBytes: number;
  /** Puts a remote cache behind that folder, which then need not be shared. */
  openRemote?: (local: LocalCache) => Promise<CacheBackend>;
  hasher: Hasher;
}

const MEND = 'Outputs travel through a --cache-dir that all the machines share, or a --cache-url with --cache-write';

/** Its methods reject with StepFailure. */
export class OutputTransfer {
  private readonly state: FileState;
  private readonly temporaries: Temporaries;
  private readonly lockFiles = new LockFiles();
  private opened: Promise<CacheBackend> | undefined;

  constructor(private readonly options: OutputTransferOptions) {
    this.state = new FileState(options.hasher, [options.stateFolder, options.cacheFolder ?? options.stateFolder]);
    this.temporaries = new Temporaries(options.stateFolder);
    this.temporaries.clearUp();
  }

  async inputs(files: Files): Promise<Key> {
    return (await this.state.snapshot(files, 'inputs')).entries;
  }

  /** The digests of the work's lock files. */
  lockDigests(work: Work): (string | undefined)[] {
    return this.lockFiles.of(work).map(({ file }) => this.options.hasher.hashSync(file));
  }

  /** Puts the outputs, as they are now, in the cache. */
  async pack(files: Files): Promise<Key> {
    return files.outputs?.length ? this.deposit(files, (await this.state.snapshot(files, 'outputs')).entries) : {};
  }

  /** Sees that the cache has these outputs. It leaves out a file that has been written anew, or removed, since. */
  async deposit({ dir }: Files, outputs: Key): Promise<Key> {
    const stored = await (await this.open()).putBlobs(filesAmong(outputs, dir)).catch((error: unknown) => {
      throw new StepFailure(`cannot put outputs in the cache: ${causeOf(error)}`);
    });
    const isStored = ([, description]: [string, string]): boolean => {
      const output = parseOutput(description);
      return output?.kind !== 'file' || stored.has(output.hash);
    };
    return Object.fromEntries(Object.entries(outputs).filter(isStored));
  }

  /** Makes the declared outputs exactly these. */
  async unpack(files: Files, outputs: Key): Promise<void> {
    const globs = this.state.globs(files, 'outputs')?.knowing(Object.keys(outputs));
    if (!globs) return;
    const [backend, { state, temporaries }] = [await this.open(), this];
    let cause = `the cache lacks them, or a link is in their way. ${MEND}`;
    try {
      const now = await state.snapshotOf(globs, 'outputs');
      if (await restore({ outputs }, { globs, now, state, backend, temporaries })) return;
    } catch (error) {
      cause = causeOf(error);
    }
    throw new StepFailure(`cannot fetch the outputs ${listSome(files.outputs ?? [])}: ${cause}`);
  }

  async close(): Promise<void> {
    this.state.close();
    // The next run that adds to the cache trims it.
    await this.opened?.then((backend) => backend.close()).catch(() => {});
  }

  private open(): Promise<CacheBackend> {
    const { cacheFolder, cacheBytes, openRemote = async (local: LocalCache) => local } = this.options;
    if (cacheFolder === undefined) throw new StepFailure(`it cannot reach the cache. ${MEND}`);
    this.opened ??= openRemote(new DiskCache(cacheFolder, cacheBytes));
    return this.opened;
  }
}

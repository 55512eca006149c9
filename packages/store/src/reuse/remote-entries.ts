// Which steps' entries go to the remote cache and come from it. A fetched one is then restored like any other.

import path from 'node:path';
import { equal } from '@orch/core';
import { foldersUpFrom, statOf } from '@orch/files';
import type { CacheBackend, Entry, EntrySource, RemoteCache } from '../cache/backend.js';
import { parseOutput } from '../cache/outputs.js';
import type { Check, Found, ReuseOptions } from './check.js';
import { idOf } from './keys.js';

/** Its only effect may be on its own checkout, and another machine may have one at the same path. */
const isLocal = ({ key }: Check): boolean => 'checkout' in key;

function notFetched(): never {
  throw new Error('a dry run fetches no files');
}

/** Stands for the blobs of a remote hit in a dry run, which `fetch` has found to be there. */
export const UNFETCHED: Pick<CacheBackend, 'openBlobs'> = {
  openBlobs: async () => ({ copy: notFetched, read: notFetched }),
};

export class RemoteEntries {
  private readonly project: string;
  /** By key. A traced entry is dropped if a later step races with it, and the server's cannot be, so they wait. */
  private readonly held = new Map<string, { entry: Entry; upload(): void }[]>();

  constructor(
    private readonly remote: RemoteCache,
    private readonly local: CacheBackend,
    private readonly options: ReuseOptions,
  ) {
    this.project = foldersUpFrom(options.root).find((folder) => statOf(path.join(folder, '.git'))) ?? options.root;
  }

  /** `findIn` is how the local cache was searched. */
  async find(check: Check, findIn: (source: EntrySource) => Promise<Found | undefined>): Promise<Found | undefined> {
    const remote = isLocal(check) ? undefined : this.remote.lookUp(check.step.name);
    const found = remote && (await check.step.awaitNetwork(findIn(remote), () => remote.cancel()));
    return found && this.linkOutside(check, found.entry!) === undefined ? { ...found, remote } : undefined;
  }

  /** Brings a remote hit's blobs into the local cache. A dry run only asks whether they are there. */
  async fetch({ step, hit }: Check): Promise<boolean> {
    const [remote, entry] = [hit!.remote!, hit!.entry!];
    const transfer = this.options.dryRun ? remote.has(entry) : remote.fetch(entry);
    if (!(await step.awaitNetwork(transfer, () => remote.cancel()))) return false;
    hit!.receipt.remote = { bytes: remote.bytes, savedMs: entry.durationMs };
    return true;
  }

  /** Gives the entry of a restored hit to the cache that it did not come from. */
  async exchange(check: Check): Promise<void> {
    const [id, entry, { name }] = [idOf(check.key), check.hit!.entry!, check.step];
    // If that fails, the next run only has to ask again.
    if (check.hit!.remote) await this.local.putEntry(id, entry).catch(() => {});
    // Its upload may have failed, or not have been asked for.
    else if (entry.revision && !isLocal(check) && this.linkOutside(check, entry) === undefined)
      this.whenFinal(check, entry, () => this.remote.offer(name, id, entry));
  }

  /** For an entry that has just been stored. */
  send(check: Check, entry: Entry): void {
    if (isLocal(check)) return;
    const link = this.linkOutside(check, entry);
    const fault =
      link === undefined ? undefined : `its output ${link} is a link that is absolute, or leads outside the project`;
    const [id, { name }] = [idOf(check.key), check.step];
    if (check.tracing && !fault) this.remote.sendBlobs(name, entry);
    this.whenFinal(check, entry, () => this.remote.send(name, id, entry, fault));
  }

  /** For a traced entry that has been dropped. */
  withdraw({ key }: Check, { traced }: Entry): void {
    const id = idOf(key);
    this.held.set(id, this.held.get(id)?.filter(({ entry }) => !equal(entry.traced, traced)) ?? []);
  }

  close(): Promise<void> {
    // A step's first entry is for the files as it found them. It goes last, as a key's newest is the quickest to find.
    for (const held of this.held.values()) for (const { upload } of held.toReversed()) upload();
    return this.remote.close();
  }

  private whenFinal({ key, tracing }: Check, entry: Entry, upload: () => void): void {
    if (!tracing) upload();
    else this.held.set(idOf(key), [...(this.held.get(idOf(key)) ?? []), { entry, upload }]);
  }

  /** What lies at the end of such a link differs between machines, and a later step could write through it. */
  private linkOutside({ step, tracing }: Check, { outputs }: Entry): string | undefined {
    const { files } = step.job.reuse!;
    const dir = (files?.outputs?.length ? files.dir : tracing?.run.places.project) ?? this.options.root;
    const isInside = (file: string): boolean => [this.project, dir].some((top) => `${file}/`.startsWith(`${top}/`));
    return Object.keys(outputs).find((name) => {
      const output = parseOutput(outputs[name]);
      if (output?.kind !== 'link') return false;
      // After a name, which may be another link, there is no telling where `..` leads.
      const isPlain =
        !path.isAbsolute(output.target) && !/(^|\/)\.\.(\/|$)/.test(output.target.replace(/^(\.\.?(\/+|$))+/, ''));
      return !isPlain || !isInside(path.resolve(dir, path.dirname(name), output.target));
    });
  }
}

// Reads entries and blobs from the server, for one step. Whatever fails, or is damaged, counts as missing.

import { formatBytes, type Key } from '@orch/core';
import { causeOf } from '@orch/files';
import type { Entry, RemoteLookup } from '@orch/store/cache';
import { Damaged } from './errors.js';
import {
  type EntryRecord,
  entryName,
  indexName,
  MAX_RECORD_BYTES,
  packName,
  packsOf,
  readRecord,
  tracedId,
} from './format.js';
import { decompressed, gather, unpack } from './packs.js';
import type { Transfer } from './progress.js';
import type { BodyProgress, Caller } from './server.js';
import type { Session } from './session.js';

/** When a download is given up for running the step. */
const NOT_WORTH = { afterMs: 3000, byMs: 20_000, belowBytesPerMs: 5000 };

type Watcher = (progress: BodyProgress) => void;

export class Reader implements RemoteLookup {
  bytes = 0;
  private readonly cancelling = new AbortController();
  private readonly asked = new Map<string, Promise<EntryRecord | undefined>>();
  private readonly records = new WeakMap<Entry, EntryRecord>();

  /** `subject` is what its progress is said to be of. */
  constructor(
    private readonly session: Session,
    private readonly subject: string,
  ) {}

  async readSets(key: string): Promise<string[][]> {
    return (await this.record(indexName(key)))?.readSets ?? [];
  }

  async getEntry(key: string, traced: Key): Promise<Entry | undefined> {
    const id = tracedId(traced);
    const matching = (record?: EntryRecord): EntryRecord | undefined =>
      record && tracedId(record.entry.traced) === id ? record : undefined;
    const record = matching(await this.record(indexName(key))) ?? matching(await this.record(entryName(key, traced)));
    if (record) this.records.set(record.entry, record);
    return record?.entry;
  }

  async has(entry: Entry): Promise<boolean> {
    const inline = new Set(this.records.get(entry)?.inline);
    for (const hashes of packsOf(entry).filter((each) => !each.every((hash) => inline.has(hash)))) {
      const size = await this.orMissing(this.session.server.sizeOf(packName(hashes), this.caller()));
      if (size === undefined) return false;
    }
    return true;
  }

  async fetch(entry: Entry): Promise<boolean> {
    const { options, server } = this.session;
    const { inline = [], pack = Buffer.alloc(0) } = this.records.get(entry) ?? {};
    // Or they would stay in memory for as long as the step is remembered.
    this.asked.clear();
    this.records.delete(entry);
    const unpacking = unpack(options.local, inline, pack).then(() => true);
    if (!(await this.orMissing(unpacking))) return false;
    const here = new Set(inline);
    const others = packsOf(entry).filter((hashes) => !hashes.every((hash) => here.has(hash)));
    if ((await Promise.all(others.map((hashes) => this.fetchPack(hashes, hashes, entry.durationMs)))).includes(false))
      return false;
    // It may take as much time as it has saved.
    server.patience.read.credit(entry.durationMs ?? 0);
    return true;
  }

  /** Sees that the local cache has the `wanted` blobs of a pack. `hashes` are sorted. `runMs` is what making them takes. */
  async fetchPack(hashes: readonly string[], wanted: readonly string[], runMs?: number): Promise<boolean> {
    const { options, server, progress, packs } = this.session;
    if (await options.local.openBlobs(hashes, wanted)) return true;
    const name = packName(hashes);
    const download = (transfer: Transfer): Promise<true | undefined> =>
      server.get(name, this.caller(this.watcher(transfer, runMs)), (chunks) =>
        unpack(options.local, hashes, decompressed(chunks)).then(() => true),
      );
    const isFetched = await this.orMissing(progress.track(`fetching ${this.subject}`, download));
    packs.set(name, isFetched ? 'sound' : 'damaged');
    return isFetched === true;
  }

  cancel(): void {
    this.cancelling.abort();
  }

  private record(name: string): Promise<EntryRecord | undefined> {
    const read = async (chunks: AsyncIterable<Buffer>): Promise<EntryRecord> =>
      readRecord(name, await gather(chunks, MAX_RECORD_BYTES));
    if (!this.asked.has(name)) this.asked.set(name, this.orMissing(this.session.server.get(name, this.caller(), read)));
    return this.asked.get(name)!;
  }

  /** Keeps a download's progress, and ends it if running the step would be much quicker. */
  private watcher(transfer: Transfer, runMs = Number.POSITIVE_INFINITY): Watcher {
    const { session } = this;
    const bytesBefore = session.totals.fetchedBytes;
    return ({ done, total, waitedMs: ms }) => {
      Object.assign(transfer, { done, total });
      // Of all downloads together, as they share the line.
      const bytesPerMs = (session.totals.fetchedBytes - bytesBefore) / ms;
      const leftMs = ((total ?? 0) - done) / bytesPerMs;
      if (ms < NOT_WORTH.afterMs || bytesPerMs > NOT_WORTH.belowBytesPerMs || leftMs < runMs + NOT_WORTH.byMs) return;
      session.warnOnce('failure', `sends only ${formatBytes(bytesPerMs * 1000)}/s, so ${this.subject} runs instead`);
      this.cancel();
    };
  }

  private caller(watcher?: Watcher): Caller {
    const moved = (bytes: number, progress: BodyProgress): void => {
      this.bytes += bytes;
      this.session.totals.fetchedBytes += bytes;
      watcher?.(progress);
    };
    return { purpose: 'read', signal: this.cancelling.signal, moved };
  }

  private async orMissing<T>(reading: Promise<T>): Promise<T | undefined> {
    const { session } = this;
    try {
      return await reading;
    } catch (error) {
      if (error instanceof Damaged) session.warnOnce('damage', 'sent damaged data, which counts as a miss');
      else if (!session.server.stopOf('read').aborted && !this.cancelling.signal.aborted)
        session.warnOnce('failure', `has files that cannot be kept here (${causeOf(error)})`);
      return undefined;
    }
  }
}

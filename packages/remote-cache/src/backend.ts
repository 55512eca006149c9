// The remote cache as a back end, whose calls wait for the server. Outputs travel through it between cluster machines.

import type { Key } from '@orch/core';
import type { Blobs, CacheBackend, Entry } from '@orch/store/cache';
import { dialectOf } from './dialect.js';
import { Reader } from './reader.js';
import { type RemoteOptions, Session } from './session.js';
import { Writer, warnOfUpload } from './writer.js';

/** Steps fail without it, so it is given time to recover. */
const TERMS = { allowanceMs: 15_000, leastBytesPerMs: 32 };
const TOLERANCE = { read: TERMS, write: TERMS, tries: 5 };
const SUBJECT = "a step's output";

class RemoteBackend implements CacheBackend {
  private readonly reader: Reader;
  private readonly writer: Writer;

  constructor(private readonly session: Session) {
    this.reader = new Reader(session, SUBJECT);
    this.writer = new Writer(session, SUBJECT);
  }

  readSets(key: string): Promise<string[][]> {
    return this.reader.readSets(key);
  }

  async getEntry(key: string, traced: Key): Promise<Entry | undefined> {
    const entry = await this.reader.getEntry(key, traced);
    return entry && (await this.reader.fetch(entry)) ? entry : undefined;
  }

  async putEntry(key: string, entry: Entry): Promise<void> {
    if (this.session.options.write) await this.writer.list(key, await this.writer.put(key, entry));
  }

  /** The server's own rules decide what it drops. */
  async touchEntry(): Promise<void> {}

  /** A failed upload is only a warning, as the other machines may share the local cache's folder. */
  async putBlobs(files: ReadonlyMap<string, string>): Promise<Set<string>> {
    const { session } = this;
    const stored = await session.options.local.putBlobs(files);
    if (session.options.write && stored.size > 0)
      await this.writer.putPack([...stored].sort()).catch((error: unknown) => warnOfUpload(session, SUBJECT, error));
    return stored;
  }

  async openBlobs(stored: readonly string[], wanted: readonly string[]): Promise<Blobs | undefined> {
    const { local } = this.session.options;
    const here = await local.openBlobs(stored, wanted);
    return (
      here ?? ((await this.reader.fetchPack(stored.toSorted(), wanted)) ? local.openBlobs(stored, wanted) : undefined)
    );
  }

  async close(): Promise<void> {
    await this.session.close();
    await this.session.options.local.close();
  }
}

/** Closing it closes the local cache too. */
export async function openRemoteBackend(options: RemoteOptions): Promise<CacheBackend> {
  return new RemoteBackend(new Session(options, await dialectOf(options.address), TOLERANCE));
}

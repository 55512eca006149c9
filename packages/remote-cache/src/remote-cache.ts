// The remote cache of a run: lookups that steps wait for, and uploads that go on in the background.

import type { Entry, RemoteCache, RemoteLookup } from '@orch/store/cache';
import pLimit from 'p-limit';
import { dialectOf } from './dialect.js';
import { Reader } from './reader.js';
import { type RemoteOptions, Session } from './session.js';
import { Withheld, Writer, warnOfUpload } from './writer.js';

/** A run can do without the cache, so it gives up soon. Nothing waits for an upload until the steps have ended. */
const TOLERANCE = {
  read: { allowanceMs: 4000, leastBytesPerMs: 128 },
  write: { allowanceMs: 30_000, leastBytesPerMs: 128 },
  tries: 3,
};
const LAST_UPLOADS = { allowanceMs: 4000, leastBytesPerMs: 1024 };
const MAX_UPLOADS = 8;

class RunCache implements RemoteCache {
  private readonly limit = pLimit(MAX_UPLOADS);
  private readonly uploads = new Set<Promise<void>>();

  constructor(private readonly session: Session) {}

  lookUp(step: string): RemoteLookup | undefined {
    return this.session.server.stopOf('read').aborted ? undefined : new Reader(this.session, step);
  }

  send(step: string, key: string, entry: Entry, fault?: string): void {
    if (!fault) this.inBackground(step, key, entry, false);
    else if (this.session.options.write) warnOfUpload(this.session, step, new Withheld(fault));
  }

  offer(step: string, key: string, entry: Entry): void {
    // Its files may hold the value that a secret had when it was made.
    if (this.session.options.secrets.variables.size === 0) this.inBackground(step, key, entry, true);
  }

  async close(): Promise<void> {
    this.session.server.patience.write.tighten(LAST_UPLOADS);
    await Promise.all(this.uploads);
    await this.session.close();
  }

  private inBackground(step: string, key: string, entry: Entry, unlessThere: boolean): void {
    if (!this.session.options.write) return;
    const upload = this.upload(new Writer(this.session, step), key, entry, unlessThere)
      .catch((error: unknown) => warnOfUpload(this.session, step, error))
      .finally(() => this.uploads.delete(upload));
    this.uploads.add(upload);
  }

  private async upload(writer: Writer, key: string, entry: Entry, unlessThere: boolean): Promise<void> {
    const { server, totals } = this.session;
    if (unlessThere && (await writer.has(key, entry))) return;
    const record = await this.limit(() => {
      server.stopOf('write').throwIfAborted();
      return writer.put(key, entry);
    });
    await writer.list(key, record);
    totals.sentEntries++;
  }
}

export async function openRemoteCache(options: RemoteOptions): Promise<RemoteCache> {
  return new RunCache(new Session(options, await dialectOf(options.address), TOLERANCE));
}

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
  /** The latest of each step, and whether it succeeded. A step's go in turn, as they share packs and an index. */
  private readonly uploads = new Map<string, Promise<boolean>>();
  private readonly sentSteps = new Set<string>();

  constructor(private readonly session: Session) {}

  lookUp(step: string): RemoteLookup | undefined {
    return this.session.server.stopOf('read').aborted ? undefined : new Reader(this.session, step);
  }

  send(step: string, key: string, entry: Entry, fault?: string): void {
    this.inBackground(step, (writer) =>
      fault ? Promise.reject(new Withheld(fault)) : this.upload(writer, key, entry),
    );
  }

  sendBlobs(step: string, entry: Entry): void {
    this.inBackground(step, (writer) => this.limit(() => writer.putPacks(entry)));
  }

  offer(step: string, key: string, entry: Entry): void {
    // Its files may hold the value that a secret had when it was made.
    if (this.session.options.secrets.variables.size > 0) return;
    this.inBackground(step, async (writer) => (await writer.has(key, entry)) || this.upload(writer, key, entry));
  }

  async close(): Promise<void> {
    this.session.server.patience.write.tighten(LAST_UPLOADS);
    await Promise.all(this.uploads.values());
    this.session.totals.sentSteps = this.sentSteps.size;
    await this.session.close();
  }

  /** After a failure, the step's further uploads are left out. */
  private inBackground(step: string, work: (writer: Writer) => Promise<unknown>): void {
    const { session, uploads } = this;
    if (!session.options.write) return;
    const upload = async (earlier: Promise<boolean> | undefined): Promise<boolean> => {
      try {
        if ((await earlier) === false) return false;
        await work(new Writer(session, step));
        return true;
      } catch (error) {
        warnOfUpload(session, step, error);
        return false;
      }
    };
    uploads.set(step, upload(uploads.get(step)));
  }

  private async upload(writer: Writer, key: string, entry: Entry): Promise<void> {
    await writer.list(key, await this.limit(() => writer.put(key, entry)));
    this.sentSteps.add(writer.subject);
  }
}

export async function openRemoteCache(options: RemoteOptions): Promise<RemoteCache> {
  return new RunCache(new Session(options, await dialectOf(options.address), TOLERANCE));
}

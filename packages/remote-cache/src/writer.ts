// Writes entries and blobs to the server, for one step: packs first, then the entry, and last the key's index.
//
// Entries and packs have names of their own, so writers cannot harm each other there. They share the index, which lists
// a key's read sets. S3 replaces it only if it is unchanged. Not every server can, so a writer also looks again once
// any other that read it earlier must have written, and adds its read set anew if that was lost.

import { setTimeout as delay } from 'node:timers/promises';
import { encode, equal } from '@orch/core';
import { causeOf } from '@orch/files';
import type { Entry } from '@orch/store/cache';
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
  writeRecord,
} from './format.js';
import { bodyOf, gather, pack, sizeOfPack, withCompressed } from './packs.js';
import type { Transfer } from './progress.js';
import type { Body, BodyProgress, Caller } from './server.js';
import type { Session } from './session.js';

/** Every lookup fetches all of a key's read sets. */
const INDEX_LIMITS = { readSets: 16, olderNames: 60_000 };
const MAX_INLINE_BYTES = 256 << 10;
/** Asking whether the server has a smaller pack saves nothing. */
const MIN_ASKED_BYTES = 1 << 20;
const MAX_INDEX_WRITES = 12;
const SETTLING = { leastMs: 100, mostMs: 1000, timesOwnWrite: 3 };

/** It must not be uploaded. The message says why. */
export class Withheld extends Error {}

interface Index {
  record: EntryRecord | undefined;
  etag: string | undefined;
}

const readSetOf = ({ traced }: Entry): string[] => Object.keys(traced).sort();
const lists = ({ record }: Index, entry: Entry): boolean => {
  const own = readSetOf(entry);
  return record?.readSets?.some((names) => equal(names, own)) ?? false;
};

function thoseThatFit(older: readonly string[][]): string[][] {
  let names = 0;
  return older.slice(0, INDEX_LIMITS.readSets - 1).filter((readSet, index) => {
    names += readSet.length;
    return index === 0 || names <= INDEX_LIMITS.olderNames;
  });
}

/** Its methods reject if they cannot do their work. */
export class Writer {
  /** `subject` is what its progress is said to be of. */
  constructor(
    private readonly session: Session,
    readonly subject: string,
  ) {}

  /** Whether a reader would find an entry in this one's place. */
  async has(key: string, entry: Entry): Promise<boolean> {
    const index = await this.readIndex(key);
    if (!lists(index, entry)) return false;
    if (tracedId(index.record!.entry.traced) === tracedId(entry.traced)) return true;
    return (await this.session.server.sizeOf(entryName(key, entry.traced), this.caller())) !== undefined;
  }

  /** Resolves, once the entry's blobs and the entry are there, to what `list` takes. */
  async put(key: string, entry: Entry): Promise<EntryRecord> {
    const { secrets } = this.session.options;
    if (secrets.scanner()(Buffer.from(encode(entry)))) throw new Withheld('it holds a secret');
    const inline = packsOf(entry).flatMap((hashes) => (this.isInline(hashes) ? hashes : []));
    const record = { entry, inline, pack: await gather(this.checkedPack(inline)) };
    const body = await this.recordBody(entryName(key, entry.traced), record);
    await this.putPacks(entry);
    await this.session.server.put(entryName(key, entry.traced), body, this.caller());
    return record;
  }

  /** Those that do not travel with the entry. */
  async putPacks(entry: Entry): Promise<void> {
    for (const hashes of packsOf(entry)) if (!this.isInline(hashes)) await this.putPack(hashes);
  }

  /** Makes the entry known in its key's index. */
  async list(key: string, record: EntryRecord): Promise<void> {
    const { server } = this.session;
    const own = readSetOf(record.entry);
    let isWritten = false;
    for (let writes = 0; writes < MAX_INDEX_WRITES; writes++) {
      const start = performance.now();
      const index = await this.readIndex(key);
      if (isWritten && lists(index, record.entry)) return;
      const others = (index.record?.readSets ?? []).filter((names) => !equal(names, own));
      const readSets = [own, ...thoseThatFit(others)];
      const body = await this.recordBody(indexName(key), { ...record, readSets });
      isWritten = await server.put(indexName(key), body, this.caller(), index);
      const settlingMs = Math.min(
        SETTLING.mostMs,
        SETTLING.leastMs + SETTLING.timesOwnWrite * (performance.now() - start),
      );
      // By chance, so that writers who met do not meet again.
      await delay(settlingMs * ((isWritten ? 1 : 0) + Math.random() / 2), undefined, {
        signal: server.stopOf('write'),
      });
      // A server that does not give back what it was given would never be satisfied.
      if (isWritten && writes > 0 && !index.record) throw new Damaged();
    }
  }

  /** `hashes` are sorted. */
  async putPack(hashes: readonly string[]): Promise<void> {
    const { server, progress, packs, options } = this.session;
    const name = packName(hashes);
    if (packs.get(name) === 'sound') return;
    const upload = async (body: Body, transfer: Transfer): Promise<void> => {
      const mayBeThere = body.size >= MIN_ASKED_BYTES && !packs.has(name);
      if (mayBeThere && (await server.sizeOf(name, this.caller())) === body.size) return;
      Object.assign(transfer, { label: `uploading ${this.subject}`, done: 0, total: body.size });
      await server.put(name, body, this.caller(transfer));
    };
    await progress.track(`compressing ${this.subject}`, (transfer) => {
      transfer.total = sizeOfPack(options.local, hashes);
      const near = options.local.blobFile(hashes[0]!);
      return withCompressed(this.checkedPack(hashes, transfer), near, (body) => upload(body, transfer));
    });
    packs.set(name, 'sound');
  }

  private isInline(hashes: readonly string[]): boolean {
    return sizeOfPack(this.session.options.local, hashes) <= MAX_INLINE_BYTES;
  }

  private async *checkedPack(hashes: readonly string[], transfer?: Transfer): AsyncGenerator<Buffer> {
    const { options, server } = this.session;
    const holdsSecret = options.secrets.scanner();
    for await (const chunk of pack(options.local, hashes)) {
      server.stopOf('write').throwIfAborted();
      if (holdsSecret(chunk)) throw new Withheld('its files hold a secret');
      if (transfer) transfer.done += chunk.length;
      yield chunk;
    }
  }

  private async recordBody(name: string, record: EntryRecord): Promise<Body> {
    const data = await writeRecord(name, record);
    if (!data) throw new Withheld('its result is too large');
    return bodyOf(data);
  }

  private async readIndex(key: string): Promise<Index> {
    const name = indexName(key);
    const index = await this.session.server.get(name, { purpose: 'write' }, async (chunks, etag) => {
      const data = await gather(chunks, MAX_RECORD_BYTES);
      return { record: await readRecord(name, data).catch(() => undefined), etag };
    });
    return index ?? { record: undefined, etag: undefined };
  }

  private caller(transfer?: Transfer): Caller {
    const moved = (bytes: number, { done }: BodyProgress): void => {
      this.session.totals.sentBytes += bytes;
      if (transfer) transfer.done = done;
    };
    return { purpose: 'write', moved };
  }
}

/** Tells of an upload's failure, unless the server's own warning has. */
export function warnOfUpload(session: Session, subject: string, error: unknown): void {
  if (error instanceof Withheld)
    session.options.warn(`${subject} is not uploaded to the remote cache: ${error.message}`);
  else if (error instanceof Damaged) session.warnOnce('damage', 'does not give back what is uploaded');
  else if (!session.server.stopOf('write').aborted)
    session.warnOnce('failure', `cannot be sent ${subject} (${causeOf(error)})`);
}

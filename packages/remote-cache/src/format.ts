// What is stored on the server. docs/remote-cache.md describes it: change it only by adding optional fields, or else
// raise VERSION and go on reading this one.

import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { decode, encode, isFields, type Key } from '@orch/core';
import { digest } from '@orch/files';
import { blobsOf, type Entry } from '@orch/store/cache';
import { Damaged } from './errors.js';

/** Names are flat, so that a server need not make folders. */
const VERSION = 'v1';
/** A record is held in memory, unlike a pack. */
export const MAX_RECORD_BYTES = 64 << 20;

/** Handing less than this to a thread takes longer than decompressing it. */
const MAX_SYNC_BYTES = 32 << 10;

const compress = promisify(zlib.brotliCompress);
const decompress = promisify(zlib.brotliDecompress);
const RECORD_QUALITY = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 4 } };

export interface EntryRecord {
  entry: Entry;
  /** The blobs in `pack`, in order. They are small enough not to be worth a request. */
  inline: string[];
  /** Only in a key's index: its read sets, newest first. The entry is then its newest, which saves a request too. */
  readSets?: string[][];
  pack: Buffer;
}

export const indexName = (key: string): string => `${VERSION}-index-${key}`;

export const entryName = (key: string, traced: Key): string => `${VERSION}-entry-${key}-${tracedId(traced)}`;

/** `hashes` are sorted. */
export const packName = (hashes: readonly string[]): string => `${VERSION}-pack-${digest(hashes.join())}`;

export function tracedId(traced: Key): string {
  const names = Object.keys(traced).sort();
  return digest(JSON.stringify(names.map((name) => [name, traced[name]])));
}

/** The blobs of each of an entry's packs. Its files are apart from its printed text, as a worker sends them so. */
export function packsOf(entry: Entry): string[][] {
  const files = blobsOf({ ...entry, printed: undefined }).sort();
  return [files, entry.printed ? [entry.printed] : []].filter((hashes) => hashes.length > 0);
}

/** It covers the name too, so that a record which was copied to another is not believed. */
function checksum(name: string, body: Buffer): string {
  return digest(`${name}\n${digest(body)}`);
}

/** Undefined if it is too large. */
export async function writeRecord(name: string, { pack, ...fields }: EntryRecord): Promise<Buffer | undefined> {
  const body = Buffer.concat([Buffer.from(`${encode(fields)}\n`), pack]);
  const whole = Buffer.concat([Buffer.from(`${checksum(name, body)}\n`), body]);
  return whole.length > MAX_RECORD_BYTES ? undefined : compress(whole, RECORD_QUALITY);
}

/** Rejects with Damaged. */
export async function readRecord(name: string, data: Buffer): Promise<EntryRecord> {
  try {
    const decompressing = data.length <= MAX_SYNC_BYTES ? zlib.brotliDecompressSync : decompress;
    const whole = await decompressing(data, { maxOutputLength: MAX_RECORD_BYTES, chunkSize: 1 << 16 });
    const start = whole.indexOf('\n') + 1;
    const body = whole.subarray(start);
    const end = body.indexOf('\n');
    const fields =
      whole.toString('latin1', 0, start - 1) === checksum(name, body) && decode(body.toString('utf8', 0, end));
    if (isRecord(fields)) return { ...fields, pack: body.subarray(end + 1) };
  } catch {
    // As below.
  }
  throw new Damaged();
}

const isText = (value: unknown): boolean => typeof value === 'string';
const isHash = (value: unknown): boolean => isText(value) && /^[0-9a-f]{32}$/.test(value as string);
const isKey = (value: unknown): boolean => isFields(value) && Object.values(value).every(isText);
const isChange = (value: unknown): boolean => isFields(value) && isText(value.key) && isFields(value.patch);
const isList = (value: unknown, isItem: (item: unknown) => boolean): boolean =>
  Array.isArray(value) && value.every(isItem);

function isRecord(value: unknown): value is Omit<EntryRecord, 'pack'> {
  if (!isFields(value) || !isFields(value.entry)) return false;
  const { traced, outputs, changes = [], durationMs = 0 } = value.entry;
  return (
    isKey(traced) &&
    isKey(outputs) &&
    isList(changes, isChange) &&
    Number.isFinite(durationMs) &&
    isList(blobsOf(value.entry as unknown as Entry), isHash) &&
    isList(value.inline, isHash) &&
    isList(value.readSets ?? [], (names) => isList(names, isText))
  );
}

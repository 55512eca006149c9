// The cache on disk: entries, found by key, and blobs, found by content. Every file arrives by a rename and is
// checked when read, so runs can share it without locks and a damaged file is only a miss.

import fs from 'node:fs';
import path from 'node:path';
import { decode, encode, type Key } from '@orch/core';
import {
  digest,
  digestStream,
  errorCode,
  Hasher,
  listIfThere,
  nativePath,
  pace,
  statOf,
  temporaryName,
  textIfThere,
  writeAtomically,
} from '@orch/files';
import { type Blobs, blobsOf, type Entry, type LocalCache } from './backend.js';

const VERSION = 'v1';
const MAX_READ_SETS = 24;
const MAX_SYNC_COPY = 1 << 20;
/** What even the smallest file takes on a disk. */
const BLOCK_BYTES = 4096;
/** A blob this young may belong to an entry that another run is about to write. */
const YOUNG_MS = 3600_000;
/** The shares of the cap that whole entries, and all entries, have once the cache is trimmed. */
const WHOLE_SHARE = 0.9;
const TRIMMED_SHARE = 0.95;
const NOTHING_TRACED = nameFor({});

const sizeOf = (bytes: number): number => Math.max(BLOCK_BYTES, bytes);

async function copyFile(from: string, to: string): Promise<void> {
  const [source, target] = [nativePath(from), nativePath(to)];
  if (fs.statSync(source).size <= MAX_SYNC_COPY) fs.copyFileSync(source, target, fs.constants.COPYFILE_FICLONE);
  else await fs.promises.copyFile(source, target, fs.constants.COPYFILE_FICLONE);
}

async function* readFile(file: string): AsyncGenerator<Buffer> {
  if (fs.statSync(file).size <= MAX_SYNC_COPY) yield fs.readFileSync(file);
  else yield* fs.createReadStream(file);
}

async function* writtenTo(file: string, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const handle = await fs.promises.open(file, 'w');
  try {
    for await (const chunk of chunks) {
      await handle.appendFile(chunk);
      yield chunk;
    }
  } finally {
    await handle.close();
  }
}

export class DiskCache implements LocalCache {
  private readonly root: string;
  private added = 0;
  /** Blobs that were checked as they arrived, and have yet to be used. */
  private readonly arrived = new Set<string>();
  private readonly folders = new Set<string>();
  /** The files of the entries that this run has stored or used. */
  private readonly used = new Set<string>();
  /** The file names of the entries that have been read. Working one out again would cost as much as reading it. */
  private readonly names = new WeakMap<Key, string>();

  constructor(
    folder: string,
    private readonly maxBytes: number,
  ) {
    this.root = path.join(folder, VERSION);
  }

  static remove(folder: string): void {
    for (const name of ['entries', 'blobs', 'added'])
      fs.rmSync(path.join(folder, VERSION, name), { recursive: true, force: true });
  }

  async readSets(key: string): Promise<string[][]> {
    const folder = this.folderOf(key);
    const sets = new Map<string, string[]>();
    for (const name of listIfThere(folder)) {
      const [shape] = name.split('-') as [string];
      if (sets.has(shape)) continue;
      // Entries that read the same things differ only in the values, so one of them tells what to look at.
      const traced = name === NOTHING_TRACED ? {} : readEntry(path.join(folder, name))?.traced;
      if (traced) sets.set(shape, Object.keys(traced));
    }
    return [...sets.values()];
  }

  async getEntry(key: string, traced: Key): Promise<Entry | undefined> {
    const file = this.fileOf(key, traced);
    const entry = readEntry(file);
    if (entry) this.names.set(entry.traced, file.slice(file.lastIndexOf('/') + 1));
    return entry;
  }

  async putEntry(key: string, entry: Entry): Promise<void> {
    const [file, body] = [this.fileOf(key, entry.traced), encode(entry)];
    fs.mkdirSync(path.dirname(file), { recursive: true });
    writeAtomically(file, `${checksum(file, body)}\n${body}`);
    this.added += sizeOf(body.length);
    this.used.add(file);
    dropOldReadSets(path.dirname(file));
  }

  async dropEntry(key: string, { traced }: Entry): Promise<void> {
    removeEntry(this.fileOf(key, traced));
  }

  async touchEntry(key: string, { traced }: Entry): Promise<void> {
    const [file, now] = [this.fileOf(key, traced), Date.now() / 1000];
    this.used.add(file);
    try {
      fs.utimesSync(file, now, now);
    } catch {
      // A cache that cannot be written can still be read.
    }
  }

  async putBlobs(files: ReadonlyMap<string, string>): Promise<Set<string>> {
    const stored = new Set<string>();
    for (const [hash, file] of files) {
      if ((await this.hasBlob(hash)) || (statOf(file) && (await this.putBlob(file)) === hash)) stored.add(hash);
    }
    return stored;
  }

  async openBlobs(_stored: readonly string[], wanted: readonly string[]): Promise<Blobs | undefined> {
    for (const hash of wanted) if (!(await this.hasBlob(hash))) return undefined;
    return { copy: (hash, file) => copyFile(this.blobFile(hash), file), read: (hash) => readFile(this.blobFile(hash)) };
  }

  /** Keeps the cache under its cap. A tally of what has been added saves looking at every file after every run. */
  async close(): Promise<void> {
    if (this.added === 0) return;
    const tally = path.join(this.root, 'added');
    fs.appendFileSync(tally, `${this.added}\n`);
    const total = fs
      .readFileSync(tally, 'utf8')
      .split('\n')
      .reduce((sum, line) => sum + Number(line), 0);
    if (!(total <= this.maxBytes)) writeAtomically(tally, `${this.evict()}\n`);
  }

  blobFile(hash: string): string {
    return path.join(this.root, 'blobs', hash.slice(0, 2), hash);
  }

  async addBlob(hash: string, data: Buffer | AsyncIterable<Buffer>): Promise<boolean> {
    const file = this.blobFile(hash);
    const temporary = temporaryName(file);
    const folder = path.dirname(file);
    if (!this.folders.has(folder)) fs.mkdirSync(folder, { recursive: true });
    this.folders.add(folder);
    try {
      if (Buffer.isBuffer(data)) fs.writeFileSync(temporary, data);
      if ((Buffer.isBuffer(data) ? digest(data) : await digestStream(writtenTo(temporary, data))) !== hash) {
        fs.rmSync(temporary);
        return false;
      }
      this.added += sizeOf(Buffer.isBuffer(data) ? data.length : fs.statSync(temporary).size);
      fs.renameSync(temporary, file);
      this.arrived.add(hash);
      return true;
    } catch (error) {
      fs.rmSync(temporary, { force: true });
      throw error;
    }
  }

  /** Whether the blob is there and sound. A damaged one is removed, so that it can be stored again. */
  private async hasBlob(hash: string): Promise<boolean> {
    if (this.arrived.delete(hash)) return true;
    await pace();
    const stats = /^[0-9a-f]+$/.test(hash) ? statOf(this.blobFile(hash)) : undefined;
    if (!stats) return false;
    if ((await new Hasher().hash(this.blobFile(hash), stats)) === hash) return true;
    fs.rmSync(this.blobFile(hash), { force: true });
    return false;
  }

  /** Stores a file under the digest of what was really copied. */
  private async putBlob(file: string): Promise<string> {
    const temporary = temporaryName(path.join(this.root, 'blobs', 'new', 'blob'));
    fs.mkdirSync(path.dirname(temporary), { recursive: true });
    try {
      await copyFile(file, temporary);
      const stats = fs.statSync(temporary);
      const hash = (await new Hasher().hash(temporary, stats))!;
      fs.mkdirSync(path.dirname(this.blobFile(hash)), { recursive: true });
      fs.renameSync(temporary, this.blobFile(hash));
      this.added += sizeOf(stats.size);
      return hash;
    } finally {
      fs.rmSync(temporary, { force: true });
    }
  }

  /**
   * Keeps the most recently used entries that fit, and returns their size. Those after them lose their files first:
   * without them an entry still tells that the outputs on disk are up to date.
   */
  private evict(): number {
    const limit = this.maxBytes * WHOLE_SHARE;
    const [kept, dropped] = [new Set<string>(), new Set<string>()];
    const blobs = new Map(filesBelow(path.join(this.root, 'blobs')).map((found) => [path.basename(found.file), found]));
    let total = 0;
    let full = false;
    for (const { file, stats } of filesBelow(path.join(this.root, 'entries')).sort(
      (a, b) => b.stats.mtimeMs - a.stats.mtimeMs,
    )) {
      if (file.endsWith('.tmp') && Date.now() - stats.mtimeMs < YOUNG_MS) continue;
      const entry = readEntry(file);
      const sizeWith = (hashes: string[]): number =>
        hashes.reduce((sum, hash) => sum + sizeOf(blobs.get(hash)?.stats.size ?? 0), sizeOf(stats.size));
      const own = entry ? blobsOf(entry).filter((hash) => !kept.has(hash)) : [];
      // One entry that could never fit must not push out all the older ones.
      const couldFit = sizeWith(own) <= limit;
      full ||= couldFit && total + sizeWith(own) > limit;
      const isWhole = !full && couldFit;
      const staying = isWhole ? own : own.filter((hash) => hash === entry?.printed);
      const isInUse = this.used.has(file) && Object.keys(entry?.outputs ?? {}).length > 0;
      const keep = entry && (isWhole || isInUse || total + sizeWith(staying) <= this.maxBytes * TRIMMED_SHARE);
      for (const hash of own) dropped.add(hash);
      for (const hash of keep ? staying : []) kept.add(hash);
      if (keep) total += sizeWith(staying);
      else removeEntry(file);
    }
    for (const [hash, { file, stats }] of blobs) {
      if (!kept.has(hash) && (dropped.has(hash) || Date.now() - stats.mtimeMs > YOUNG_MS))
        fs.rmSync(file, { force: true });
    }
    return total;
  }

  private folderOf(key: string): string {
    return `${this.root}/entries/${key}`;
  }

  private fileOf(key: string, traced: Key): string {
    const name = this.names.get(traced) ?? (Object.keys(traced).length > 0 ? nameFor(traced) : NOTHING_TRACED);
    return `${this.folderOf(key)}/${name}`;
  }
}

function entryFiles(folder: string, key: string): string[] {
  const entries = path.join(folder, VERSION, 'entries', key);
  return listIfThere(entries).map((name) => path.join(entries, name));
}

/** When the oldest of a key's entries was stored, as near as the file system tells. */
export function storedAt(folder: string, key: string): number | undefined {
  const times = entryFiles(folder, key).flatMap((file) => {
    const stats = statOf(file);
    return stats ? Math.min(stats.birthtimeMs || stats.mtimeMs, stats.mtimeMs) : [];
  });
  return times.length > 0 ? Math.min(...times) : undefined;
}

/** A key's entries, read one by one. */
export function* entriesOf(folder: string, key: string): Generator<Entry> {
  for (const file of entryFiles(folder, key)) {
    const entry = readEntry(file);
    if (entry) yield entry;
  }
}

/** A digest of the parts' names, which is the entry's shape, and one of the parts. */
function nameFor(traced: Key): string {
  const names = Object.keys(traced).sort();
  const parts = names.map((name) => [name, traced[name]]);
  return `${digest(JSON.stringify(names)).slice(0, 16)}-${digest(JSON.stringify(parts))}`;
}

/** It covers the entry's place too, so that one which was copied to another key is not believed. */
function checksum(file: string, body: string): string {
  return digest(`${file.slice(file.lastIndexOf('/', file.lastIndexOf('/') - 1) + 1)}\n${body}`);
}

function readEntry(file: string): Entry | undefined {
  const text = textIfThere(file) ?? '';
  const body = text.slice(text.indexOf('\n') + 1);
  return text.startsWith(`${checksum(file, body)}\n`) ? (decode(body) as Entry) : undefined;
}

/** Each set is looked at in every miss. A step that names its temporary files by chance has a new one in each run. */
function dropOldReadSets(folder: string): void {
  const names = listIfThere(folder).filter((name) => !name.endsWith('.tmp'));
  const shapeIn = (name: string): string => name.split('-')[0]!;
  if (new Set(names.map(shapeIn)).size <= MAX_READ_SETS) return;
  const usedAt = new Map(names.map((name) => [name, statOf(path.join(folder, name))?.mtimeMs ?? 0]));
  const latestFirst = new Set(names.toSorted((a, b) => usedAt.get(b)! - usedAt.get(a)!).map(shapeIn));
  const kept = [...latestFirst].slice(0, MAX_READ_SETS);
  for (const name of names) if (!kept.includes(shapeIn(name))) removeEntry(path.join(folder, name));
}

function removeEntry(file: string): void {
  fs.rmSync(file, { force: true });
  try {
    fs.rmdirSync(path.dirname(file));
  } catch (error) {
    if (errorCode(error) !== 'ENOTEMPTY' && errorCode(error) !== 'ENOENT') throw error;
  }
}

/** The files two levels down. */
function filesBelow(root: string): { file: string; stats: fs.Stats }[] {
  const files = listIfThere(root).flatMap((folder) =>
    listIfThere(path.join(root, folder)).map((name) => path.join(root, folder, name)),
  );
  return files.flatMap((file) => {
    const stats = statOf(file);
    return stats ? [{ file, stats }] : [];
  });
}

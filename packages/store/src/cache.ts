// The cache on disk: entries, found by key, and blobs, found by content. Every file arrives by a rename and is
// checked when read, so runs can share it without locks and a damaged file is only a miss.

import fs from 'node:fs';
import path from 'node:path';
import { type Change, decode, encode, type Key } from '@orch/core';
import {
  digest,
  errorCode,
  Hasher,
  listIfThere,
  readIfThere,
  statOf,
  temporaryName,
  writeAtomically,
} from '@orch/files';
import type { Awaitable } from '@orch/scheduler';
import { digestOf } from './keys.js';

/** A stored format: see docs/state.md before changing it. */
export interface Entry {
  /** The parts that the step was seen to read. */
  traced: Key;
  outputs: Key;
  /** The outputs were reached through a link. */
  linked?: boolean;
  /** The blob of what it printed. */
  printed?: string;
  result?: unknown;
  native?: string;
  changes?: readonly Change[];
  exitCode?: number;
}

const VERSION = 'v1';
const MAX_SYNC_COPY = 1 << 20;
/** What even the smallest file takes on a disk. */
const BLOCK_BYTES = 4096;
/** A blob this young may belong to an entry that another run is about to write. */
const YOUNG_MS = 3600_000;

const sorted = (key: Key): [string, string][] => Object.entries(key).sort(([a], [b]) => (a < b ? -1 : 1));
const sizeOf = (bytes: number): number => Math.max(BLOCK_BYTES, bytes);

async function copyFile(from: string, to: string): Promise<void> {
  if (fs.statSync(from).size <= MAX_SYNC_COPY) fs.copyFileSync(from, to, fs.constants.COPYFILE_FICLONE);
  else await fs.promises.copyFile(from, to, fs.constants.COPYFILE_FICLONE);
}

export class Cache {
  private readonly root: string;
  private added = 0;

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

  /** The entry whose traced parts are what `current` says they are now. */
  async find(
    key: Key,
    current: (names: string[]) => Awaitable<Key>,
  ): Promise<{ entry: Entry; file: string } | undefined> {
    const folder = this.folderOf(key);
    const names = listIfThere(folder);
    const tried = new Set<string>();
    for (const name of names) {
      const [shape] = name.split('-') as [string];
      // Entries that read the same things differ only in the values, so one of them tells what to look at.
      const sample = tried.has(shape) ? undefined : readEntry(path.join(folder, name));
      if (!sample) continue;
      tried.add(shape);
      const wanted = nameOf(await current(Object.keys(sample.traced)));
      const entry =
        wanted === name ? sample : names.includes(wanted) ? readEntry(path.join(folder, wanted)) : undefined;
      if (entry) return { entry, file: path.join(folder, wanted) };
    }
    return undefined;
  }

  /** Marks an entry as used just now. */
  touch(file: string): void {
    try {
      fs.utimesSync(file, new Date(), new Date());
    } catch {
      // A cache that cannot be written can still be read.
    }
  }

  /** Call once its blobs are stored. Returns its file. */
  put(key: Key, entry: Entry): string {
    const [folder, body] = [this.folderOf(key), encode(entry)];
    const file = path.join(folder, nameOf(entry.traced));
    fs.mkdirSync(folder, { recursive: true });
    writeAtomically(file, `${checksum(file, body)}\n${body}`);
    this.added += sizeOf(body.length);
    return file;
  }

  drop(file: string): void {
    removeEntry(file);
  }

  blob(hash: string): string {
    return path.join(this.root, 'blobs', hash.slice(0, 2), hash);
  }

  /** Whether the blob is there and sound. A damaged one is removed, so that it can be stored again. */
  async hasBlob(hash: string): Promise<boolean> {
    const stats = /^[0-9a-f]+$/.test(hash) ? statOf(this.blob(hash)) : undefined;
    if (!stats) return false;
    if ((await new Hasher().hash(this.blob(hash), stats)) === hash) return true;
    fs.rmSync(this.blob(hash), { force: true });
    return false;
  }

  async copyBlob(hash: string, to: string, mode: number): Promise<void> {
    await copyFile(this.blob(hash), to);
    fs.chmodSync(to, mode);
  }

  /** Stores what `write` puts in a file, under the digest of what was really written. */
  async putBlob(write: (file: string) => Awaitable<void>): Promise<string> {
    const temporary = temporaryName(path.join(this.root, 'blobs', 'new', 'blob'));
    fs.mkdirSync(path.dirname(temporary), { recursive: true });
    try {
      await write(temporary);
      const stats = fs.statSync(temporary);
      const hash = (await new Hasher().hash(temporary, stats))!;
      fs.mkdirSync(path.dirname(this.blob(hash)), { recursive: true });
      fs.renameSync(temporary, this.blob(hash));
      this.added += sizeOf(stats.size);
      return hash;
    } finally {
      fs.rmSync(temporary, { force: true });
    }
  }

  /** Returns false if the file is no longer what `hash` says. */
  async putFile(file: string, hash: string): Promise<boolean> {
    return (await this.hasBlob(hash)) || (await this.putBlob((temporary) => copyFile(file, temporary))) === hash;
  }

  /** Keeps the cache under its cap. A tally of what has been added saves looking at every file after every run. */
  trim(): void {
    if (this.added === 0) return;
    const tally = path.join(this.root, 'added');
    fs.appendFileSync(tally, `${this.added}\n`);
    const total = fs
      .readFileSync(tally, 'utf8')
      .split('\n')
      .reduce((sum, line) => sum + Number(line), 0);
    if (!(total <= this.maxBytes)) writeAtomically(tally, `${this.evict(this.maxBytes * 0.9)}\n`);
  }

  /** Keeps the most recently used entries that fit, and returns their size. */
  private evict(limit: number): number {
    const [kept, dropped] = [new Set<string>(), new Set<string>()];
    const blobs = new Map(filesBelow(path.join(this.root, 'blobs')).map((found) => [path.basename(found.file), found]));
    let total = 0;
    let full = false;
    for (const { file, stats } of filesBelow(path.join(this.root, 'entries')).sort(
      (a, b) => b.stats.mtimeMs - a.stats.mtimeMs,
    )) {
      if (file.endsWith('.tmp') && Date.now() - stats.mtimeMs < YOUNG_MS) continue;
      const entry = readEntry(file);
      const own = entry ? blobsOf(entry).filter((hash) => !kept.has(hash)) : [];
      const size = own.reduce((sum, hash) => sum + sizeOf(blobs.get(hash)?.stats.size ?? 0), sizeOf(stats.size));
      // One entry that could never fit must not push out all the older ones.
      full ||= total + size > limit && size <= limit;
      const keep = entry && !full && size <= limit;
      for (const hash of own) (keep ? kept : dropped).add(hash);
      if (keep) total += size;
      else removeEntry(file);
    }
    for (const [hash, { file, stats }] of blobs) {
      if (!kept.has(hash) && (dropped.has(hash) || Date.now() - stats.mtimeMs > YOUNG_MS))
        fs.rmSync(file, { force: true });
    }
    return total;
  }

  private folderOf(key: Key): string {
    return path.join(this.root, 'entries', digestOf(sorted(key)));
  }
}

function nameOf(traced: Key): string {
  const parts = sorted(traced);
  return `${digestOf(parts.map(([name]) => name)).slice(0, 16)}-${digestOf(parts)}`;
}

/** It covers the entry's place too, so that one which was copied to another key is not believed. */
function checksum(file: string, body: string): string {
  return digest(`${file.split('/').slice(-2).join('/')}\n${body}`);
}

function readEntry(file: string): Entry | undefined {
  const text = readIfThere(file)?.toString() ?? '';
  const body = text.slice(text.indexOf('\n') + 1);
  return text.startsWith(`${checksum(file, body)}\n`) ? (decode(body) as Entry) : undefined;
}

function blobsOf({ outputs, printed }: Entry): string[] {
  const hashes = Object.values(outputs).flatMap((description) =>
    description.startsWith('file ') ? description.split(' ').slice(2) : [],
  );
  return [...new Set(printed ? [...hashes, printed] : hashes)];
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

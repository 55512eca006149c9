// Digests of files, worked out again only when a file may have changed.

import fs from 'node:fs';
import { digest, digestStream } from './digest.js';
import { statOf } from './disk.js';
import { nativePath } from './names.js';

export type HashRecord = [signature: string, digest: string];

/** Larger files are streamed, so that timers and output are served meanwhile. */
const MAX_WHOLE_BYTES = 4 << 20;

export function signatureOf(stats: fs.Stats): string {
  return `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs} ${stats.ino}`;
}

/** A file written within the current tick of its file system's clock could change again and keep its times. */
function hasSettled(stats: fs.Stats, now: number): boolean {
  const tickMs = stats.ctimeMs % 1000 === 0 ? 2100 : 50;
  return now - stats.ctimeMs > tickMs;
}

export class Hasher {
  /** Whether `records` has gained anything. */
  changed = false;
  /** Large files that are being read, by signature and name. All the steps of a run may ask about one program at once. */
  private readonly reading = new Map<string, Promise<string>>();

  constructor(readonly records = new Map<string, HashRecord>()) {}

  /** For small files. Undefined if there is no such file. */
  hashSync(file: string, stats = statOf(file)): string | undefined {
    if (!stats?.isFile()) return undefined;
    const now = Date.now();
    return this.known(file, stats) ?? this.record(file, stats, now, digest(fs.readFileSync(nativePath(file))));
  }

  hash(file: string, stats: fs.Stats): string | undefined | Promise<string> {
    if (stats.size <= MAX_WHOLE_BYTES) return this.hashSync(file, stats);
    const id = `${signatureOf(stats)} ${file}`;
    const known = this.known(file, stats) ?? this.reading.get(id);
    if (known) return known;
    const now = Date.now();
    const reading = digestStream(fs.createReadStream(nativePath(file), { highWaterMark: 1 << 20 }))
      .then((hash) => this.record(file, stats, now, hash))
      .finally(() => this.reading.delete(id));
    if (hasSettled(stats, now)) this.reading.set(id, reading);
    return reading;
  }

  private known(file: string, stats: fs.Stats): string | undefined {
    const record = this.records.get(file);
    return record?.[0] === signatureOf(stats) ? record[1] : undefined;
  }

  private record(file: string, stats: fs.Stats, readAt: number, hash: string): string {
    if (hasSettled(stats, readAt)) {
      this.records.set(file, [signatureOf(stats), hash]);
      this.changed = true;
    }
    return hash;
  }
}

// Digests of files, worked out again only when a file may have changed.

import fs from 'node:fs';
import { digest, digestStream } from './digest.js';
import { statOf } from './disk.js';
import { nativePath } from './names.js';

type Signature = Pick<fs.Stats, 'size' | 'mtimeMs' | 'ctimeMs' | 'ino'>;

/** Larger files are streamed, so that timers and output are served meanwhile. */
const MAX_WHOLE_BYTES = 4 << 20;
const MAX_SAVED = 500_000;
/** The numbers in a signature. */
const NUMBERS = 4;

export function signatureOf(stats: Signature): string {
  return `${stats.size} ${stats.mtimeMs} ${stats.ctimeMs} ${stats.ino}`;
}

/** A file written within the current tick of its file system's clock could change again and keep its times. */
function hasSettled(stats: fs.Stats, now: number): boolean {
  const tickMs = stats.ctimeMs % 1000 === 0 ? 2100 : 50;
  return now - stats.ctimeMs > tickMs;
}

export class Hasher {
  /** Whether it has learnt anything that `toBytes` would save. */
  changed = false;
  /** Each file's place in the two lists. An object or a text for each would take longer to make than its `stat`. */
  private readonly places = new Map<string, number>();
  private digests: string[] = [];
  private signatures: number[] = [];
  /** Steps that end together ask for the same large program. */
  private readonly streaming = new Map<string, Promise<string>>();

  /** For small files. Undefined if there is no such file. */
  hashSync(file: string, stats = statOf(file)): string | undefined {
    if (!stats?.isFile()) return undefined;
    return this.known(file, stats) ?? this.record(file, stats, Date.now(), digest(fs.readFileSync(nativePath(file))));
  }

  hash(file: string, stats: fs.Stats): string | undefined | Promise<string> {
    if (stats.size <= MAX_WHOLE_BYTES) return this.hashSync(file, stats);
    return this.known(file, stats) ?? this.stream(file, stats);
  }

  /** The number of files, their signatures, and then their paths and digests. */
  toBytes(): Buffer {
    const kept = [...this.places].slice(-MAX_SAVED);
    const numbers = kept.flatMap(([, at]) => this.signatures.slice(NUMBERS * at, NUMBERS * (at + 1)));
    const text = [...kept.map(([file]) => file), ...kept.map(([, at]) => this.digests[at])].join('\0');
    return Buffer.concat([Buffer.from(new Float64Array([kept.length].concat(numbers)).buffer), Buffer.from(text)]);
  }

  /** Takes in what `toBytes` gave. What it knows already is newer, and stays. */
  load(bytes: Buffer): void {
    const count = bytes.readDoubleLE(0);
    const end = 8 * (1 + NUMBERS * count);
    const texts = bytes.toString('utf8', end).split('\0');
    const first = this.digests.length;
    for (let i = 0; i < count; i++)
      if (first === 0 || !this.places.has(texts[i]!)) this.places.set(texts[i]!, first + i);
    this.digests = this.digests.concat(texts.slice(count, 2 * count));
    this.signatures = this.signatures.concat(
      Array.from(new Float64Array(new Uint8Array(bytes.subarray(8, end)).buffer)),
    );
  }

  private stream(file: string, stats: fs.Stats): Promise<string> {
    const [id, now] = [`${signatureOf(stats)} ${file}`, Date.now()];
    if (this.streaming.has(id)) return this.streaming.get(id)!;
    const hashing = digestStream(fs.createReadStream(nativePath(file), { highWaterMark: 1 << 20 }))
      .then((hash) => this.record(file, stats, now, hash))
      .finally(() => this.streaming.delete(id));
    if (hasSettled(stats, now)) this.streaming.set(id, hashing);
    return hashing;
  }

  private known(file: string, stats: Signature): string | undefined {
    const at = this.places.get(file);
    if (at === undefined) return undefined;
    const all = this.signatures;
    const i = NUMBERS * at;
    const isSame =
      all[i] === stats.size && all[i + 1] === stats.mtimeMs && all[i + 2] === stats.ctimeMs && all[i + 3] === stats.ino;
    return isSame ? this.digests[at] : undefined;
  }

  private record(file: string, stats: fs.Stats, readAt: number, hash: string): string {
    if (hasSettled(stats, readAt)) {
      const at = this.places.get(file) ?? this.digests.length;
      this.places.set(file, at);
      this.digests[at] = hash;
      this.signatures.splice(NUMBERS * at, NUMBERS, stats.size, stats.mtimeMs, stats.ctimeMs, stats.ino);
      this.changed = true;
    }
    return hash;
  }
}

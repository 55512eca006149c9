// The entries of git's index, without the times that `git status` refreshes. The format is in gitformat-index(5).

import { digest, readIfThere } from '@orch/files';

const HEADER = 12;
const STAT_BYTES = 40;
const MODE = [24, 28] as const;
const IS_EXTENDED = 0x4000;
/** The lengths of SHA-1 and SHA-256. The file does not say which it has. */
const ID_BYTES = [20, 32];

function entriesOf(index: Buffer, idBytes: number): Buffer[] | undefined {
  const version = index.readUInt32BE(4);
  const pieces: Buffer[] = [];
  let at = HEADER;
  for (let left = index.readUInt32BE(8); left > 0; left--) {
    const flagsAt = at + STAT_BYTES + idBytes;
    let nameAt = flagsAt + (index.readUInt16BE(flagsAt) & IS_EXTENDED ? 4 : 2);
    // Version 4 first says how much of the last name to drop.
    if (version === 4) while (index.readUInt8(nameAt++) & 0x80);
    const end = index.indexOf(0, nameAt) + 1;
    if (end === 0) return undefined;
    pieces.push(index.subarray(at + MODE[0], at + MODE[1]), index.subarray(at + STAT_BYTES, end));
    at = version === 4 ? end : at + Math.ceil((end - at) / 8) * 8;
  }
  while (at < index.length - idBytes) {
    const end = at + 8 + index.readUInt32BE(at + 4);
    // An extension whose name begins with a capital only speeds git up.
    if (!/^[A-Z]/.test(index.toString('latin1', at, at + 1))) pieces.push(index.subarray(at, end));
    at = end;
  }
  return at === index.length - idBytes ? pieces : undefined;
}

/** One that cannot be understood counts by all its bytes. */
function digestOfEntries(index: Buffer): string {
  for (const idBytes of index.toString('latin1', 0, 4) === 'DIRC' ? ID_BYTES : []) {
    try {
      const pieces = entriesOf(index, idBytes);
      if (pieces) return digest(Buffer.concat(pieces));
    } catch {
      // It ran past the end, so the other length may be right.
    }
  }
  return digest(index);
}

/** Every traced step asks before it runs, and a large repository's index takes long to go through. */
let latest: { hash: string; entries: string } | undefined;

/** `hash` is the digest of the whole file. Undefined if that cannot be read. */
export function digestOfIndex(file: string, hash: string | undefined): string | undefined {
  if (latest && latest.hash === hash) return latest.entries;
  const index = readIfThere(file);
  latest = index && { hash: digest(index), entries: digestOfEntries(index) };
  return latest?.entries;
}

// Files of orch's own caches. Each begins with a checksum of the rest, so that a damaged one is a miss.

// Not a digest, as these are read before the first thread starts, and node:crypto takes 5 ms to load.
import { crc32 } from 'node:zlib';
import { readIfThere, writeAtomically } from './disk.js';

const CHECKSUM_BYTES = 4;

export function writeChecked(file: string, data: string | Buffer, mode?: number): void {
  const bytes = Buffer.concat([Buffer.alloc(CHECKSUM_BYTES), typeof data === 'string' ? Buffer.from(data) : data]);
  bytes.writeUInt32LE(crc32(bytes.subarray(CHECKSUM_BYTES)));
  writeAtomically(file, bytes, mode);
}

/** Undefined if it is absent, or not as it was written. */
export function readChecked(file: string): Buffer | undefined {
  const bytes = readIfThere(file);
  // The checksum of nothing is zero, which is also what a crash leaves.
  if (!bytes || bytes.length <= CHECKSUM_BYTES) return undefined;
  const data = bytes.subarray(CHECKSUM_BYTES);
  return crc32(data) === bytes.readUInt32LE() ? data : undefined;
}

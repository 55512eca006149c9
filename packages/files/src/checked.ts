// Files of orch's own caches. Each begins with the digest of the rest, so that a damaged one is a miss.

import { digest } from './digest.js';
import { readIfThere, writeAtomically } from './disk.js';

const DIGEST_BYTES = 32;

export function writeChecked(file: string, data: string | Buffer): void {
  writeAtomically(
    file,
    Buffer.concat([Buffer.from(digest(data)), typeof data === 'string' ? Buffer.from(data) : data]),
  );
}

/** Undefined if it is absent, or not as it was written. */
export function readChecked(file: string): Buffer | undefined {
  const bytes = readIfThere(file);
  const data = bytes?.subarray(DIGEST_BYTES);
  return data && digest(data) === bytes!.toString('latin1', 0, DIGEST_BYTES) ? data : undefined;
}

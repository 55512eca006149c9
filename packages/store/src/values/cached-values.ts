// The large values of a cache entry, which are among its blobs.

import { STORED, storedIn } from '@orch/core';
import type { Done } from '@orch/scheduler';
import type { CacheBackend, Entry, LocalCache } from '../cache/backend.js';
import type { RunValues } from './run-values.js';
import { spill, unspill } from './spilling.js';

type Data = Pick<Entry, 'result' | 'native' | 'changes' | 'values'>;

/** The run's file becomes the blob itself, where the two can be linked. */
function linkToBlob(hash: string, { files }: RunValues, backend: CacheBackend & Partial<LocalCache>): boolean {
  const linked = backend.blobFile !== undefined && files.link(backend.blobFile(hash), hash);
  if (linked) files.share(hash);
  return linked;
}

/** Stores them, and gives what the entry is to hold. Rejects if one could not be stored. */
export async function putValues(done: Done, values: RunValues, backend: CacheBackend): Promise<Data> {
  const { result, native, changes } = done;
  const hashes = new Set(values.any ? storedIn([result, changes]).map((stored) => stored[STORED]) : []);
  const data = spill({ result, native, changes }, () => values.files, hashes);
  if (hashes.size === 0) return data;
  const stored = await backend.putBlobs(new Map([...hashes].map((hash) => [hash, values.files.file(hash)])));
  if (stored.size < hashes.size) throw new Error('a large value is missing');
  for (const hash of hashes) linkToBlob(hash, values, backend);
  return { ...data, values: [...hashes] };
}

/** Brings them into the run, and gives what the step had left. Undefined if one is missing. */
export async function getValues(entry: Entry, values: RunValues, backend: CacheBackend): Promise<Done | undefined> {
  const { result, native, changes, values: hashes = [] } = entry;
  const blobs = await backend.openBlobs(hashes, hashes);
  if (!blobs) return undefined;
  for (const hash of hashes) {
    if (linkToBlob(hash, values, backend)) continue;
    const temporary = values.files.temporary();
    await blobs.copy(hash, temporary);
    values.files.add(temporary, hash);
  }
  return unspill({ result, native, changes }, values.files);
}

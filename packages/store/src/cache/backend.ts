// Where cache entries are kept. Entries are found in two stages: a key leads to the sets of parts that its entries read,
// and what those parts are now leads to one entry. Files are blobs, named by their digest.

import type { Change, Key } from '@orch/core';
import { parseOutput } from './outputs.js';

/** A stored format: see docs/state.md before changing it. */
export interface Entry {
  /** Absent from the first release's, whose keys and outputs cover less. */
  revision?: number;
  /** The parts that the step was seen to read. */
  traced: Key;
  /** By name, as `describeOutput` writes them. */
  outputs: Key;
  /** The outputs that were there before it ran, and that it left as they were. */
  untouched?: string[];
  /** For a traced step that declares no outputs, and whose names are then relative to the project: what it removed. */
  removed?: string[];
  /** Of what a traced step wrote: the files that it had read first, and those that it merely replaced. */
  edited?: string[];
  replaced?: string[];
  /** What it wrote outside the project. That is among the traced parts, and is never restored. */
  writtenOutside?: string[];
  /** The outputs were reached through a link. */
  linked?: boolean;
  /** The blob of what it printed. */
  printed?: string;
  result?: unknown;
  native?: string;
  changes?: readonly Change[];
  /** The blobs that `result`, `native` and `changes` refer to. */
  values?: string[];
  exitCode?: number;
  /** How long the step took. */
  durationMs?: number;
}

/** Blobs that have been checked against their names. */
export interface Blobs {
  copy(hash: string, file: string): Promise<void>;
  read(hash: string): AsyncIterable<Buffer>;
}

/** Whatever is damaged counts as missing. Writing rejects if it cannot be done. */
export interface CacheBackend {
  /** The names of the traced parts, once for each set of them among the key's entries. */
  readSets(key: string): Promise<string[][]>;
  getEntry(key: string, traced: Key): Promise<Entry | undefined>;
  /** Call once its blobs are stored. */
  putEntry(key: string, entry: Entry): Promise<void>;
  /** Marks it as used just now. Never rejects. */
  touchEntry(key: string, entry: Entry): Promise<void>;
  /** A server's entries cannot be taken back. */
  dropEntry?(key: string, entry: Entry): Promise<void>;
  /** Takes files by their digests, and resolves to those that it now has. A file may have changed, or be gone. */
  putBlobs(files: ReadonlyMap<string, string>): Promise<Set<string>>;
  /** `wanted` are among `stored`, which were put together. Undefined if one of the wanted is missing. */
  openBlobs(stored: readonly string[], wanted: readonly string[]): Promise<Blobs | undefined>;
  close(): Promise<void>;
}

/** The cache on this machine, through which a remote one's blobs pass. */
export interface LocalCache extends CacheBackend {
  /** Where the blob is, if it has been stored. It has not been checked. */
  blobFile(hash: string): string;
  /** Resolves to false, and keeps nothing, if the data has another digest. */
  addBlob(hash: string, data: Buffer | AsyncIterable<Buffer>): Promise<boolean>;
}

export type EntrySource = Pick<CacheBackend, 'readSets' | 'getEntry'>;

/** One step's use of the remote cache. Nothing rejects: a failure is a miss. */
export interface RemoteLookup extends EntrySource {
  /** Brings an entry's blobs into the local cache. False if one is missing. */
  fetch(entry: Entry): Promise<boolean>;
  /** Whether `fetch` would find them. */
  has(entry: Entry): Promise<boolean>;
  /** Ends its transfers. */
  cancel(): void;
  /** How many have been fetched. */
  readonly bytes: number;
}

/** A cache on a server, behind the local one. It warns of its own failures. */
export interface RemoteCache {
  /** Undefined once the server has been given up. */
  lookUp(step: string): RemoteLookup | undefined;
  /** Uploads an entry of the local cache in the background, if the run may write. A `fault` is a reason not to. */
  send(step: string, key: string, entry: Entry, fault?: string): void;
  /** Uploads only its blobs, which nobody can find until the entry is sent. */
  sendBlobs(step: string, entry: Entry): void;
  /** As `send`, for an entry of an earlier run, unless the server has it. */
  offer(step: string, key: string, entry: Entry): void;
  /** Waits for the uploads. */
  close(): Promise<void>;
}

export function blobsOf({ outputs, printed, values = [] }: Pick<Entry, 'outputs' | 'printed' | 'values'>): string[] {
  const hashes = new Set(printed ? [printed, ...values] : values);
  for (const description of Object.values(outputs)) {
    const output = parseOutput(description);
    if (output?.kind === 'file') hashes.add(output.hash);
  }
  return [...hashes];
}

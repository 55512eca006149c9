// Where a pipeline's state is kept.

import path from 'node:path';
import { InvalidInput, parseBytes } from '@orch/core';
import { StateFolder } from '@orch/store';
import type { LocalCache } from '@orch/store/cache';
import type { RemoteCacheLink, WorkersRemoteCache } from './remote-cache.js';

export interface Places {
  stateDir?: string;
  cacheDir?: string;
  /** An empty one turns ORCH_CACHE_URL off. */
  cacheUrl?: string;
  cacheWrite?: boolean;
}

export interface RemotePlace {
  url: string;
  write: boolean;
}

const DEFAULT_CACHE_BYTES = 5 * 1024 ** 3;

/** It would become a folder named `http:`. Only its scheme is repeated, as the rest may hold a password. */
function refuseUrl(given: string | undefined, setting: string, hint?: string): void {
  const scheme = /^[a-z][a-z\d+.-]*:\/\//i.exec(given ?? '')?.[0];
  if (!scheme) return;
  const mend = /^file:/i.test(scheme) ? 'write the path alone' : hint;
  throw new InvalidInput(`${setting} takes a folder, not a URL (${scheme}...)`, mend);
}

/** `dir` is the folder that holds `.orch` by default. */
export function stateFolderFor(dir: string, { stateDir }: Places): StateFolder {
  const given = stateDir || process.env.ORCH_STATE_DIR;
  refuseUrl(given, stateDir ? '--state-dir' : 'ORCH_STATE_DIR');
  return new StateFolder(path.resolve(given || path.join(dir, '.orch')));
}

/** Undefined if the cache is in the state folder. */
export function sharedCacheFolder({ cacheDir }: Places): string | undefined {
  const given = cacheDir || process.env.ORCH_CACHE_DIR;
  const hint = `for a cache on a server, use ${cacheDir ? '--cache-url' : 'ORCH_CACHE_URL or --cache-url'}`;
  refuseUrl(given, cacheDir ? '--cache-dir' : 'ORCH_CACHE_DIR', hint);
  return given ? path.resolve(given) : undefined;
}

export async function openCache(folder: string, maxBytes: number): Promise<LocalCache> {
  return new (await import('@orch/store/disk-cache')).DiskCache(folder, maxBytes);
}

function urlOf({ cacheUrl }: Places): string {
  return (cacheUrl ?? process.env.ORCH_CACHE_URL ?? '').trim();
}

function mayWrite({ cacheWrite }: Places): boolean {
  const given = process.env.ORCH_CACHE_WRITE ?? '';
  if (cacheWrite === undefined && !/^(1|true|0|false|)$/i.test(given))
    throw new InvalidInput(`ORCH_CACHE_WRITE must be 1 or 0, not "${given}"`);
  return cacheWrite ?? /^(1|true)$/i.test(given);
}

/** Undefined if no remote cache is named. Rejects with InvalidInput. */
export async function remoteCacheFor(places: Places): Promise<RemoteCacheLink | undefined> {
  const url = urlOf(places);
  if (!url) return undefined;
  return new (await import('./remote-cache.js')).RemoteCacheLink({ url, write: mayWrite(places) });
}

/** Rejects with InvalidInput if the worker's own settings cannot be read. */
export async function workersRemoteCache(places: Places, warn: (message: string) => void): Promise<WorkersRemoteCache> {
  const own = { url: urlOf(places), write: mayWrite(places) };
  return (await import('./remote-cache.js')).forWorker(own, warn);
}

export function cacheBytes(): number {
  const given = process.env.ORCH_CACHE_SIZE;
  if (!given) return DEFAULT_CACHE_BYTES;
  const bytes = parseBytes(given);
  if (bytes === undefined)
    throw new InvalidInput(`ORCH_CACHE_SIZE must be a size such as 500MB or 10GB, not "${given}"`);
  return bytes;
}

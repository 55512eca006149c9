// The names in folders. Thousands of instances that each look for their own file in one folder would take quadratic
// time to list it, so such a folder is listed once, and the system then reports what is added to it.

import fs from 'node:fs';
import path from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { errorCode } from './disk.js';
import { decodeName, nativePath } from './names.js';

/** A folder is followed once this many of its names have been read in vain. */
const MAX_WASTED_NAMES = 20_000;
/** Well below the length of inotify's queue, which overflows in silence. */
const MAX_EVENTS = 4000;
/** Where every change goes through this kernel: ext4, XFS, Btrfs, ZFS, F2FS, tmpfs and overlays. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0x01021994, 0x794c7630];

export function listFolder(folder: string): string[] {
  try {
    const names = fs.readdirSync(nativePath(folder));
    if (!names.some((name) => name.includes('\ufffd'))) return names;
    return fs.readdirSync(nativePath(folder), 'buffer').map(decodeName);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return [];
    throw error;
  }
}

/** How a name begins and ends. */
export interface Affixes {
  prefix: string;
  suffix: string;
}

interface Followed {
  identity: string;
  watcher: fs.FSWatcher;
  /** Every name that it has held since it was listed. */
  names: Set<string>;
  /** For each pair of lengths that has been asked for, the names by their affixes. */
  indexes: Map<string, { lengths: [number, number]; names: Map<string, string[]> }>;
}

const identityOf = (stats: fs.Stats): string => `${stats.dev} ${stats.ino} ${stats.birthtimeMs}`;

export function affixKey(name: string, [prefix, suffix]: readonly [number, number]): string {
  return `${name.slice(0, prefix)}/${name.slice(Math.max(0, name.length - suffix))}`;
}

export function addTo<K, V>(index: Map<K, V[]>, key: K, value: V): void {
  if (index.has(key)) index.get(key)!.push(value);
  else index.set(key, [value]);
}

export class Listings {
  private readonly wasted = new Map<string, number>();
  private readonly followed = new Map<string, Followed>();
  private events = 0;

  /** Await it before a walk. The second turn of the event loop is sure to have read all that was reported by now. */
  catchUp(): Promise<void> | undefined {
    if (this.followed.size === 0) return undefined;
    return setImmediate()
      .then(() => setImmediate())
      .then(() => {
        this.events = 0;
      });
  }

  /** The names with these affixes. Some may be gone. */
  list(folder: string, stats: fs.Stats, { prefix, suffix }: Affixes): readonly string[] {
    if (this.followed.has(folder) && this.followed.get(folder)!.identity !== identityOf(stats)) this.forget(folder);
    const followed = this.followed.get(folder);
    if (followed) return indexOf(followed, [prefix.length, suffix.length]).get(`${prefix}/${suffix}`) ?? [];
    const all = listFolder(folder);
    const names = all.filter((name) => name.startsWith(prefix) && name.endsWith(suffix));
    const wasted = (this.wasted.get(folder) ?? 0) + all.length - names.length;
    const isWorthIt = wasted > MAX_WASTED_NAMES + all.length;
    this.wasted.set(folder, isWorthIt ? 0 : wasted);
    if (isWorthIt) this.follow(folder, stats);
    return names;
  }

  close(): void {
    for (const folder of this.followed.keys()) this.forget(folder);
  }

  private follow(folder: string, stats: fs.Stats): void {
    try {
      if (process.platform !== 'linux' || !LOCAL_FILE_SYSTEMS.includes(fs.statfsSync(folder).type >>> 0)) return;
      const watcher = fs.watch(folder, { persistent: false, encoding: 'buffer' }, (_, bytes) => {
        const name = bytes && decodeName(bytes);
        if (++this.events > MAX_EVENTS) this.close();
        // The folder's own name stands for its removal.
        else if (!name || name === path.basename(folder)) this.forget(folder);
        else add(followed, name);
      });
      watcher.on('error', () => this.forget(folder));
      const followed: Followed = { identity: identityOf(stats), watcher, names: new Set(), indexes: new Map() };
      this.followed.set(folder, followed);
      for (const name of listFolder(folder)) add(followed, name);
    } catch {
      // The system has no watches left, and the folder is listed each time.
      this.forget(folder);
    }
  }

  private forget(folder: string): void {
    this.followed.get(folder)?.watcher.close();
    this.followed.delete(folder);
  }
}

function add({ names, indexes }: Followed, name: string): void {
  if (names.has(name)) return;
  names.add(name);
  for (const index of indexes.values()) addTo(index.names, affixKey(name, index.lengths), name);
}

function indexOf({ names, indexes }: Followed, lengths: [number, number]): Map<string, string[]> {
  const id = String(lengths);
  if (!indexes.has(id)) {
    const index = new Map<string, string[]>();
    for (const name of names) addTo(index, affixKey(name, lengths), name);
    indexes.set(id, { lengths, names: index });
  }
  return indexes.get(id)!.names;
}

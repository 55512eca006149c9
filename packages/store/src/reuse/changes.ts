// Tells which files were written between two looks at them, even to put their old contents and time back.

import type fs from 'node:fs';
import path from 'node:path';
import { getField } from '@orch/core';
import type { Snapshot } from './snapshots.js';

export interface FileChange {
  /** Absolute. */
  file: string;
  name: string;
  /** What it was and is, as a snapshot describes it. Undefined where there is no such file. */
  was: string | undefined;
  is: string | undefined;
  /** Differs after every further write. */
  stamp: string;
}

export function stampOf(stats: fs.Stats | undefined): string {
  return stats ? `${stats.ino} ${stats.mtimeMs} ${stats.ctimeMs}` : '';
}

/** No program can set the status time back. A new hard link moves it too, but writes nothing. */
export function isUnwritten(before: fs.Stats, after: fs.Stats): boolean {
  const isSame = before.ino === after.ino && before.mtimeMs === after.mtimeMs && before.size === after.size;
  return isSame && (before.ctimeMs === after.ctimeMs || before.nlink !== after.nlink);
}

/** A folder is among them only if a file came and went in it. */
export function changesBetween(before: Snapshot, after: Snapshot): FileChange[] {
  const earlier = new Map(before.matches.map((match) => [match.name, match]));
  const changes: FileChange[] = [];
  const folders: FileChange[] = [];
  /** Folders whose new time is accounted for. */
  const explained = new Set<string>();
  for (const { name, path: file, stats, partial } of after.matches) {
    const old = earlier.get(name);
    earlier.delete(name);
    const [was, is] = [getField(before.entries, name), getField(after.entries, name)] as (string | undefined)[];
    if (old && was === is && isUnwritten(old.stats, stats)) continue;
    const change = { file, name, was, is, stamp: stampOf(stats) };
    const isFolder = stats.isDirectory() && old?.stats.isDirectory() !== false;
    if (!isFolder || old?.stats.ino !== stats.ino) explained.add(path.dirname(file));
    if (!isFolder && (was ?? is) !== undefined) changes.push(change);
    else if (isFolder && old && !old.partial && !partial && old.stats.mtimeMs !== stats.mtimeMs) folders.push(change);
  }
  for (const { name, path: file, stats } of earlier.values()) {
    explained.add(path.dirname(file));
    const was = getField(before.entries, name) as string | undefined;
    if (!stats.isDirectory() && was !== undefined) changes.push({ file, name, was, is: undefined, stamp: '' });
  }
  return [...changes, ...folders.filter(({ file }) => !explained.has(file))];
}

// Makes a step's outputs exactly what an entry says. It trusts no entry: it touches only paths that the step
// declares, and never goes through a link.

import fs from 'node:fs';
import path from 'node:path';
import { equal, getField, type Key } from '@orch/core';
import { nativePath, pace, statOf, temporaryName } from '@orch/files';
import type { Globs } from '@orch/files/glob';
import { type Blobs, blobsOf, type CacheBackend, type Entry } from '../cache/backend.js';
import { parseOutput } from '../cache/outputs.js';
import type { FileState, Snapshot } from './snapshots.js';
import type { Temporaries } from './temporaries.js';

/** The folders on the way to each name, as far as the name spells them out. */
function parentsOf(names: readonly string[]): Set<string> {
  const parents = new Set<string>();
  for (const name of names) {
    for (let at = path.dirname(name); !/(^|\/)\.{0,2}$/.test(at) && !parents.has(at); at = path.dirname(at))
      parents.add(at);
  }
  return parents;
}

/** The links that stand where the outputs have, or lie within, a folder. */
export function linksAmongFolders(outputs: Key, dir: string): string[] {
  const names = Object.keys(outputs);
  const folders = new Set([
    ...parentsOf(names),
    ...names.filter((name) => parseOutput(outputs[name])?.kind === 'folder'),
  ]);
  return [...folders].filter((name) => statOf(path.resolve(dir, name), false)?.isSymbolicLink());
}

async function isSound(outputs: Key, globs: Globs): Promise<boolean> {
  const names = Object.keys(outputs);
  const isDeclared = (name: string): boolean =>
    path.normalize(name) === name && globs.covers(path.resolve(globs.dir, name));
  const isFolder = (name: string): boolean =>
    !Object.hasOwn(outputs, name) || parseOutput(outputs[name])?.kind === 'folder';
  for (const name of names) {
    await pace();
    if (!isDeclared(name) || !parseOutput(outputs[name])) return false;
  }
  return [...parentsOf(names)].every(isFolder);
}

export interface Restoring {
  globs: Globs;
  now: Snapshot;
  state: FileState;
  backend: Pick<CacheBackend, 'openBlobs'>;
  temporaries: Temporaries;
  /** Files that the entry lacks stay. */
  keepsOthers?: boolean;
  dryRun?: boolean;
}

export interface Restored {
  /** The outputs as they now are. */
  outputs: Snapshot;
  /** The files that the entry lacks. */
  removed: string[];
}

/** Resolves to undefined, or rejects, if the step has to run instead. */
export async function restore(
  { outputs, linked, printed }: Pick<Entry, 'outputs' | 'linked' | 'printed'>,
  { globs, now, state, backend, temporaries, keepsOthers, dryRun }: Restoring,
): Promise<Restored | undefined> {
  const links = linksAmongFolders(outputs, globs.dir);
  // A link that was there when the entry was made, or that is not itself an output, is the user's own.
  const usersOwn = links.length > 0 && (linked === true || links.some((name) => !Object.hasOwn(outputs, name)));
  const wantedOver = ({ entries }: Snapshot): Key => (keepsOthers ? { ...entries, ...outputs } : outputs);
  if (equal(now.entries, wantedOver(now)) && (usersOwn || links.length === 0)) return { outputs: now, removed: [] };
  if (usersOwn || !(await isSound(outputs, globs))) return undefined;
  const bases = globs.bases.map((base) => `${path.relative(globs.dir, base)}/x`);
  const throughLinks = linksAmongFolders(Object.fromEntries(bases.map((name) => [name, ''])), globs.dir);
  if (throughLinks.some((name) => !Object.hasOwn(outputs, name))) return undefined;

  const differing = Object.entries(outputs).filter(
    ([name, wanted]) => links.length > 0 || now.entries[name] !== wanted,
  );
  const blobs = await backend.openBlobs(
    blobsOf({ outputs, printed }),
    blobsOf({ outputs: Object.fromEntries(differing) }),
  );
  if (!blobs) return undefined;
  if (dryRun) return { outputs: { ...now, entries: inOrder(wantedOver(now)) }, removed: [] };
  // Outermost first, so that none is reached through another.
  for (const name of links.sort()) {
    const file = path.resolve(globs.dir, name);
    if (statOf(file, false)?.isSymbolicLink()) fs.unlinkSync(nativePath(file));
  }
  const present = links.length > 0 ? await state.snapshotOf(globs, 'outputs') : now;
  const entries = inOrder(wantedOver(present));
  const removed = await removeStale(present, entries);
  const folders = new Set(differing.map(([name]) => path.dirname(path.resolve(globs.dir, name))));
  await temporaries.during(folders, () => writeWanted(outputs, present.entries, globs.dir, blobs));
  return { outputs: { ...(await state.walk(globs)), entries }, removed };
}

/** Resolves to a link that stands in the way, if there is one. Nothing is removed then. */
export async function removeOutputs(globs: Globs, now: Snapshot): Promise<string | undefined> {
  const [link] = linksAmongFolders(now.entries, globs.dir);
  if (link === undefined) await removeStale(now, {});
  return link;
}

/** As a snapshot has them, since a digest of them goes into keys. */
function inOrder(entries: Key): Key {
  return Object.fromEntries(Object.entries(entries).sort(([a], [b]) => (a < b ? -1 : 1)));
}

async function removeStale({ matches, entries }: Snapshot, outputs: Key): Promise<string[]> {
  const removed: string[] = [];
  for (const { name, path: file, stats } of matches.toReversed()) {
    const [wanted, found] = [getField(outputs, name), entries[name]];
    if (found === undefined || parseOutput(wanted)?.kind === parseOutput(found)?.kind) continue;
    await pace();
    const native = nativePath(file);
    if (!stats.isDirectory()) {
      fs.unlinkSync(native);
      if (wanted === undefined) removed.push(name);
    }
    // It may hold files that are not outputs.
    else if (fs.readdirSync(native).length === 0) fs.rmdirSync(native);
  }
  return removed.reverse();
}

export async function writeWanted(outputs: Key, present: Key, dir: string, blobs: Blobs): Promise<void> {
  const folderModes: [string, number][] = [];
  const folders = new Set<string>();
  for (const [name, description] of Object.entries(outputs)) {
    if (present[name] === description) continue;
    await pace();
    const file = path.resolve(dir, name);
    const output = parseOutput(description)!;
    const folder = output.kind === 'folder' ? file : path.dirname(file);
    if (!folders.has(folder)) fs.mkdirSync(nativePath(folder), { recursive: true });
    folders.add(folder);
    if (output.kind === 'folder') {
      folderModes.push([file, output.mode]);
      continue;
    }
    // A rename replaces the name alone, so neither a link's target nor another name of the same file is written.
    const temporary = temporaryName(file);
    try {
      if (output.kind === 'link') fs.symlinkSync(nativePath(output.target), nativePath(temporary));
      else {
        await blobs.copy(output.hash, temporary);
        fs.chmodSync(nativePath(temporary), output.mode);
      }
      fs.renameSync(nativePath(temporary), nativePath(file));
    } catch (error) {
      fs.rmSync(nativePath(temporary), { force: true });
      throw error;
    }
  }
  // Last, because a folder may be read-only.
  for (const [folder, mode] of folderModes.reverse()) fs.chmodSync(nativePath(folder), mode);
}

// Makes a step's outputs exactly what an entry says. It trusts no entry: it touches only paths that the step
// declares, and never goes through a link.

import fs from 'node:fs';
import path from 'node:path';
import { equal, getField, type Key } from '@orch/core';
import { type Hasher, statOf, temporaryName } from '@orch/files';
import type { Globs } from '@orch/files/glob';
import { type Blobs, blobsOf, type CacheBackend, type Entry } from '../cache/backend.js';
import { parseOutput } from '../cache/outputs.js';
import { outputsOf, type Snapshot } from './snapshots.js';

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

function isSound(outputs: Key, globs: Globs): boolean {
  const names = Object.keys(outputs);
  const isDeclared = (name: string): boolean =>
    path.normalize(name) === name && globs.covers(path.resolve(globs.dir, name));
  const isFolder = (name: string): boolean =>
    !Object.hasOwn(outputs, name) || parseOutput(outputs[name])?.kind === 'folder';
  return names.every((name) => isDeclared(name) && parseOutput(outputs[name])) && [...parentsOf(names)].every(isFolder);
}

export interface Restoring {
  globs: Globs;
  now: Snapshot;
  backend: CacheBackend;
  hasher: Hasher;
  dryRun: boolean;
}

/** Resolves to false, or rejects, if the step has to run instead. */
export async function restore(
  { outputs, linked, printed }: Pick<Entry, 'outputs' | 'linked' | 'printed'>,
  { globs, now, backend, hasher, dryRun }: Restoring,
): Promise<boolean> {
  const links = linksAmongFolders(outputs, globs.dir);
  // A link that was there when the entry was made, or that is not itself an output, is the user's own.
  const usersOwn = links.length > 0 && (linked === true || links.some((name) => !Object.hasOwn(outputs, name)));
  if (equal(now.entries, outputs) && (usersOwn || links.length === 0)) return true;
  if (usersOwn || !isSound(outputs, globs)) return false;
  const bases = globs.bases.map((base) => `${path.relative(globs.dir, base)}/x`);
  const throughLinks = linksAmongFolders(Object.fromEntries(bases.map((name) => [name, ''])), globs.dir);
  if (throughLinks.some((name) => !Object.hasOwn(outputs, name))) return false;

  const differing = Object.entries(outputs).filter(
    ([name, wanted]) => links.length > 0 || now.entries[name] !== wanted,
  );
  const blobs = await backend.openBlobs(
    blobsOf({ outputs, printed }),
    blobsOf({ outputs: Object.fromEntries(differing) }),
  );
  if (!blobs) return false;
  if (dryRun) return true;
  // Outermost first, so that none is reached through another.
  for (const name of links.sort()) {
    const file = path.resolve(globs.dir, name);
    if (statOf(file, false)?.isSymbolicLink()) fs.unlinkSync(file);
  }
  const present = links.length > 0 ? await outputsOf(globs, hasher) : now;
  removeStale(present, outputs);
  await writeWanted(outputs, present.entries, globs.dir, blobs);
  return true;
}

function removeStale({ matches, entries }: Snapshot, outputs: Key): void {
  for (const { name, path: file, stats } of matches.toReversed()) {
    const [wanted, found] = [getField(outputs, name), entries[name]];
    if (found === undefined || parseOutput(wanted)?.kind === parseOutput(found)?.kind) continue;
    if (!stats.isDirectory()) fs.unlinkSync(file);
    // It may hold files that are not outputs.
    else if (fs.readdirSync(file).length === 0) fs.rmdirSync(file);
  }
}

async function writeWanted(outputs: Key, present: Key, dir: string, blobs: Blobs): Promise<void> {
  const folderModes: [string, number][] = [];
  for (const [name, description] of Object.entries(outputs)) {
    if (present[name] === description) continue;
    const file = path.resolve(dir, name);
    const output = parseOutput(description)!;
    fs.mkdirSync(output.kind === 'folder' ? file : path.dirname(file), { recursive: true });
    if (output.kind === 'folder') {
      folderModes.push([file, output.mode]);
      continue;
    }
    // A rename replaces the name alone, so neither a link's target nor another name of the same file is written.
    const temporary = temporaryName(file);
    try {
      if (output.kind === 'link') fs.symlinkSync(output.target, temporary);
      else {
        await blobs.copy(output.hash, temporary);
        fs.chmodSync(temporary, output.mode);
      }
      fs.renameSync(temporary, file);
    } finally {
      fs.rmSync(temporary, { force: true });
    }
  }
  // Last, because a folder may be read-only.
  for (const [folder, mode] of folderModes.reverse()) fs.chmodSync(folder, mode);
}

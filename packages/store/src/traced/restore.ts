// Puts a traced step's changes in place. It trusts no entry: it touches only the project, never git's files or orch's,
// and never goes through a link.

import fs from 'node:fs';
import type { Key } from '@orch/core';
import { statOf } from '@orch/files';
import type { Entry } from '../cache/backend.js';
import { describeOutput, type Output, parseOutput } from '../cache/outputs.js';
import { emptyKey, MISSING } from '../reuse/key-parts.js';
import { describeFile, filePart, parseFilePart } from './parts.js';
import { isWithin, type Places, parentOf } from './places.js';
import type { StepView } from './step-view.js';

export interface RestorePlan {
  /** Absolute paths, innermost first. */
  remove: string[];
  /** Folders that go with all that they hold. */
  removeWhole: string[];
  /** By name, as `describeOutput` writes them. Outermost first. */
  write: Key;
}

export function isEmpty({ remove, removeWhole, write }: RestorePlan): boolean {
  return remove.length + removeWhole.length + Object.keys(write).length === 0;
}

/** Changes nothing. Gives the reason if the step has to run instead. */
export async function planRestore(entry: Entry, view: StepView): Promise<RestorePlan | string> {
  const { places, disk } = view;
  const { outputs, removed = [], traced } = entry;
  const names = Object.keys(outputs).sort();
  const roots = Object.keys(traced)
    .filter((part) => /^(made|emptied):/.test(part))
    .map((part) => parseFilePart(part)!)
    .map(({ kind, name }) => ({ kind, name, path: places.pathOf(name) }));
  const touched = [...names, ...removed, ...roots.map(({ name }) => name)];
  if (!touched.every((name) => places.isRestorable(name)) || !names.every((name) => parseOutput(outputs[name])))
    return 'its entry names a file that orch never restores';
  if (!hasSoundFolders(touched, outputs, view)) return 'a folder that holds one of its outputs is a link or a file';

  const plan: RestorePlan = { remove: [], removeWhole: [], write: emptyKey() };
  for (const root of roots) {
    if (!disk.statOf(root.path)?.isDirectory()) continue;
    if (root.kind === 'emptied' && !Object.hasOwn(outputs, root.name)) plan.removeWhole.push(root.path);
    for (const { file } of view.contentsOf(root.path)) {
      if (Object.hasOwn(outputs, places.nameOf(file))) continue;
      if (!places.isRestorable(places.nameOf(file)))
        return `${root.name} holds ${places.nameOf(file)}, which orch never removes`;
      if (root.kind === 'emptied' || (await view.isOwn(file))) plan.remove.push(file);
    }
  }
  const wasSeen = (name: string): boolean => filePart('file', name) in traced || filePart('kind', name) in traced;
  const isInRoot = (file: string): boolean => roots.some((root) => isWithin(file, root.path));
  for (const name of removed) {
    const file = places.pathOf(name);
    const stats = disk.statOf(file);
    // It wrote the file before it removed it.
    if (stats && !stats.isFile() && !wasSeen(name) && !isInRoot(file)) return `${name} is now a link or a folder`;
    if (stats) plan.remove.push(file);
  }
  for (const name of names) {
    const file = places.pathOf(name);
    const [stats, wanted] = [disk.statOf(file), parseOutput(outputs[name])!];
    if (wanted.kind === 'folder' && stats?.isDirectory() && !wasSeen(name)) continue;
    if ((await disk.describeOutput(file)) === outputs[name]) continue;
    // Running it would write through a link, or fail on a folder.
    const isPlain = !stats || (stats.isFile() && stats.nlink === 1);
    if (!isPlain && !wasSeen(name) && !isInRoot(file)) return `its output ${name} is now a link or a folder`;
    if (
      !isInRoot(file) &&
      stats?.isFile() &&
      wanted.kind === 'file' &&
      losesMode(stats.mode, wanted.mode, filePart('file', name) in traced)
    )
      return `the permissions of its output ${name} have changed`;
    if (stats && stats.isDirectory() !== (wanted.kind === 'folder')) plan.remove.push(file);
    plan.write[name] = outputs[name]!;
  }
  plan.remove.sort().reverse();
  return plan;
}

/**
 * Whether a restore would undo a `chmod`, which a step that writes into the file keeps. The group's and others' leave
 * to write differs by umask, and does not count. Nor does an executable bit that is in the entry's key.
 */
function losesMode(present: number, wanted: number, isInKey: boolean): boolean {
  return (wanted & ~present & 0o644) !== 0 || (!isInKey && ((wanted ^ present) & 0o100) !== 0);
}

/** Each folder on the way is a real one, or one that the entry makes. */
function hasSoundFolders(names: readonly string[], outputs: Key, { places, disk }: StepView): boolean {
  const checked = new Set<string>();
  for (const name of names) {
    for (let at = parentOf(places.pathOf(name)); at.length > places.project.length; at = parentOf(at)) {
      if (checked.has(at)) break;
      checked.add(at);
      const [stats, wanted] = [disk.statOf(at), outputs[places.nameOf(at)]];
      if (stats?.isSymbolicLink()) return false;
      const holdsOutput = Object.hasOwn(outputs, name);
      if (holdsOutput && wanted !== undefined && parseOutput(wanted)?.kind !== 'folder') return false;
      if (!holdsOutput) checked.delete(at);
    }
  }
  return true;
}

/**
 * `put` writes the outputs, after it has called `first`. Only what is in their way goes before them, so that a restore
 * that is cut short has not removed a file that the step would have moved.
 */
export async function carryOut(
  { remove, removeWhole, write }: RestorePlan,
  places: Places,
  put: (first: () => void) => Promise<boolean>,
): Promise<boolean> {
  // A file system may take names that differ in case as one.
  const written = new Set(Object.keys(write).map((name) => places.pathOf(name).toLowerCase()));
  const isInWay = (file: string): boolean =>
    file.length > places.project.length && (written.has(file.toLowerCase()) || isInWay(parentOf(file)));
  if (!(await put(() => removeEach(remove.filter(isInWay))))) return false;
  removeEach(remove.filter((file) => !isInWay(file)));
  for (const folder of removeWhole) fs.rmSync(folder, { recursive: true, force: true });
  return true;
}

function removeEach(files: readonly string[]): void {
  for (const file of files) {
    const stats = statOf(file, false);
    if (stats && !stats.isDirectory()) fs.unlinkSync(file);
    // It may hold what is ignored, or another step's.
    else if (stats && fs.readdirSync(file).length === 0) fs.rmdirSync(file);
  }
}

/** The values that carrying it out would give to `file` parts. */
export function valuesAfter({ remove, write }: RestorePlan, places: Places): [part: string, value: string][] {
  const asPart = (output: Output): string =>
    output.kind === 'file'
      ? describeFile({ mode: fs.constants.S_IFREG | output.mode }, output.hash)
      : output.kind === 'link'
        ? describeOutput(output)
        : output.kind;
  const removed = remove.map((file): [string, string] => [filePart('file', places.nameOf(file)), MISSING]);
  return removed.concat(Object.keys(write).map((name) => [filePart('file', name), asPart(parseOutput(write[name])!)]));
}

/** What an entry's step wrote and removed. */
export function writtenBy({ outputs, removed = [] }: Entry): Key {
  return { ...Object.fromEntries(removed.map((name) => [name, MISSING])), ...outputs };
}

// The pipeline file that a command is about, and the files that it writes.

import fs from 'node:fs';
import path from 'node:path';
import { InvalidInput, isPython } from '@orch/core';
import { causeOf, displayPath, listIfThere, readIfThere, statOf, writeAtomically } from '@orch/files';

export const DEFAULT_FILES = ['orch.yaml', 'orch.yml'];
export const MAX_PIPELINE_BYTES = 1 << 20;
export const IMPORTS_PIPELINE = /^(import|const) \{[^}]*\bpipeline\b[^}]*\} (from |= require\()['"]orch['"]/m;
const PIPELINE_KEY = /^(steps|jobs|stages):/m;

export function isPipelineFile(argument: string): boolean {
  // A step may be named for the script that it runs.
  if (isPython(argument)) {
    const text = statOf(argument)?.isFile() ? String(readIfThere(argument)) : '';
    return !defaultFile() || /^from orch\b|\bimport\b.*\b(orch|flow|pipeline)\b/m.test(text);
  }
  return /\.(ya?ml|json|[cm]?[jt]s|tsx)$/i.test(argument);
}

function fileIn(folder: string): string | undefined {
  return [...DEFAULT_FILES, 'orch.ts'].map((name) => path.join(folder, name)).find((file) => statOf(file));
}

/** A cheap look, as it comes before every command. Parsing would tell for sure. */
function hasOtherPipeline(): boolean {
  return listIfThere('.').some((name) => {
    const pattern = /\.ya?ml$/i.test(name) ? PIPELINE_KEY : /\.[cm]?[jt]s$/.test(name) && IMPORTS_PIPELINE;
    const stats = pattern && !name.startsWith('.') ? statOf(name) : undefined;
    return pattern && stats?.isFile() && stats.size <= MAX_PIPELINE_BYTES && pattern.test(`${readIfThere(name)}`);
  });
}

/** Another user's file is passed over, since anyone can put one in a folder such as /tmp. */
function fileAbove(): string | undefined {
  for (let folder = process.cwd(); !statOf(path.join(folder, '.git'), false) && folder !== path.dirname(folder); ) {
    folder = path.dirname(folder);
    const file = fileIn(folder);
    if (file && [true, false].every((follow) => statOf(file, follow)?.uid === process.getuid?.())) return file;
  }
  return undefined;
}

/** The current folder's, or if that has no pipeline at all, the nearest above it within the git work tree. */
export function defaultFile(): string | undefined {
  const own = fileIn('.');
  const above = own ? undefined : fileAbove();
  return above && !hasOtherPipeline() ? above : own;
}

/** For the commands about earlier runs. A folder that has runs of its own, such as those of a class, means those. */
export function defaultFileOfRuns(): string | undefined {
  return statOf('.orch') ? fileIn('.') : defaultFile();
}

export function noDefaultFile(hint = 'name a pipeline file, or make one with: orch init'): InvalidInput {
  return new InvalidInput('there is no orch.yaml here', hint);
}

export function fileOrDefault(file: string | undefined): string {
  const found = file ?? defaultFile();
  if (found === undefined) throw noDefaultFile();
  return path.resolve(found);
}

/** Finds out before a long run, not after it, that its report has nowhere to go. */
export function checkWritable(file: string, flag: string): void {
  try {
    if (statOf(file)?.isDirectory()) throw new Error('it is a folder');
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.accessSync(statOf(file) ? file : path.dirname(file), fs.constants.W_OK);
  } catch (error) {
    throw new InvalidInput(`${flag} cannot write ${file}: ${causeOf(error)}`);
  }
}

/**
 * Also refuses to write over a pipeline or a step's code, as `orch run --junit ci.yaml` would for want of a word.
 * Every report starts with `{` or `<`, which tells an earlier report of such a name apart.
 */
export function checkReportFile(file: string, flag: string): void {
  checkWritable(file, flag);
  const mayBeSource = /\.(ya?ml|[cm]?[jt]sx?|py)$/i.test(file) && statOf(file)?.isFile();
  if (mayBeSource && /^[^{<]/.test(readIfThere(file)?.toString('latin1', 0, 1) ?? '')) {
    throw new InvalidInput(`${flag} would write over ${file}, which is not a report`, `give ${flag} a file of its own`);
  }
}

/** Throws InvalidInput. */
export function writeReport(file: string, text: string): void {
  try {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    const stats = statOf(file, false);
    // A device, a pipe or a link is written through, not replaced.
    if (stats && !stats.isFile()) fs.writeFileSync(file, text);
    else writeAtomically(file, text, stats && stats.mode & 0o777);
  } catch (error) {
    throw new InvalidInput(`cannot write ${displayPath(path.resolve(file))}: ${causeOf(error)}`);
  }
}

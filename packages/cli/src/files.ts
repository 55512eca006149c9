// The pipeline file that a command is about, and the files that it writes.

import fs from 'node:fs';
import path from 'node:path';
import { InvalidInput } from '@orch/core';
import { causeOf, displayPath, readIfThere, statOf, writeAtomically } from '@orch/files';

export const DEFAULT_FILES = ['orch.yaml', 'orch.yml'];

export function isPipelineFile(argument: string): boolean {
  return /\.(ya?ml|json|[cm]?[jt]s|tsx)$/i.test(argument);
}

export function defaultFile(): string | undefined {
  return DEFAULT_FILES.find((name) => statOf(name));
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

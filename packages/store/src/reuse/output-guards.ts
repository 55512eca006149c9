// Restoring outputs overwrites and removes files, so they must not cover anything that the user wrote.

import path from 'node:path';
import { type Files, StepFailure } from '@orch/core';
import { signatureOf, statOf } from '@orch/files';
import type { FileState, Snapshot } from './snapshots.js';

/** Throws StepFailure if the outputs cover one of `sources`, which are absolute, or of the inputs. */
export function protectSources(files: Files, state: FileState, inputs: Snapshot, sources: readonly string[]): void {
  const outputs = state.globs(files, 'outputs')!;
  const isNear = (file: string): boolean => outputs.bases.some((base) => file.startsWith(base));
  const covered = sources.find((file) => isNear(file) && outputs.covers(file));
  if (covered) {
    const name = path.relative(files.dir, covered);
    throw new StepFailure(
      `its outputs cover ${name}, which reuse could overwrite. Narrow them, or exclude it with "!${name}".`,
    );
  }
  let both = inputs.matches.find(
    (match) => !match.stats.isDirectory() && isNear(match.path) && outputs.covers(match.path),
  )?.name;
  // Outputs that do not exist yet are tried by a name that they could have.
  const inputGlobs = state.globs(files, 'inputs');
  both ??= files.outputs?.find((pattern) => {
    const sample = path.resolve(files.dir, pattern.replace(/\*+/g, 'sample'));
    return /\*|\.\w+$/.test(pattern) && inputGlobs?.covers(sample) && outputs.covers(sample) && !statOf(sample);
  });
  if (both) throw inputAndOutput(both);
}

export function inputAndOutput(name: string): StepFailure {
  const mend = `Exclude it from one of them with "!${name}", or drop "outputs".`;
  return new StepFailure(`${name} is both an input and an output, so reuse could overwrite your edits. ${mend}`);
}

/** The outputs that are named outright and are links, each with its signature. */
export function outputLinks(files: Files | undefined): Map<string, string> {
  const links = new Map<string, string>();
  for (const name of files?.outputs ?? []) {
    const stats = statOf(path.resolve(files!.dir, name), false);
    if (stats?.isSymbolicLink()) links.set(name, signatureOf(stats));
  }
  return links;
}

// Finds the pipes in a folder.

import { InvalidInput } from '@orch/core';
import { causeOf, displayPath } from '@orch/files';
import { Globs } from '@orch/files/glob';
import { readSource } from '@orch/source';
import { PIPES_BENEATH } from './names.js';
import { readPipe } from './pipe.js';
import { Problems } from './problems.js';

export interface Listed {
  /** Relative to the current folder. */
  path: string;
  description: string | undefined;
}

/** Absolute paths in order, hidden pipes too. Throws InvalidInput if there are none. */
export function pipesIn(folder: string): string[] {
  let files: string[];
  try {
    const { matches } = new Globs(folder, [PIPES_BENEATH], { keepLinks: true }).walk();
    files = matches.filter(({ stats }) => !stats.isDirectory()).map((match) => match.path);
  } catch (error) {
    const unreadable = (error as NodeJS.ErrnoException).path ?? folder;
    throw new InvalidInput(`cannot look for pipes in ${displayPath(unreadable)}: ${causeOf(error)}`);
  }
  if (files.length === 0) throw new InvalidInput(`there are no .pipe.yaml files in ${displayPath(folder)}`);
  return files;
}

/** Leaves out the hidden ones. A faulty pipe is listed, so that running it can say what is wrong. */
export function listPipes(files: readonly string[]): Listed[] {
  return files.flatMap((file) => {
    const ignored = new Problems();
    const pipe = ignored.collect(() => readPipe(readSource(file), ignored));
    return pipe?.hidden ? [] : [{ path: displayPath(file), description: pipe?.description }];
  });
}

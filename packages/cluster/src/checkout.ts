// Tells whether a worker's folder holds the coordinator's project, and turns the paths of one into the other's.

import path from 'node:path';
import { type Env, type Files, InvalidInput, type Work } from '@orch/core';
import { digest, displayPath, foldersUpFrom, readIfThere, statOf } from '@orch/files';
import { isAlive, type Owner, thisProcess } from '@orch/store/owner';

export interface Project {
  /** The pipeline file. */
  file: string;
  digest: string;
  /** Projects made from one template have the same pipeline file, and differ in these. */
  names: { package?: string; repository?: string };
  /** Lets a worker tell the coordinator's very folder from a copy. */
  home: { coordinator: Owner; folderId: string };
}

export interface Mismatch {
  reason: string;
  /** It is no fault, as when the worker serves another project. */
  expected: boolean;
}

function digestOfFile(file: string): string | undefined {
  const bytes = statOf(file)?.isFile() ? readIfThere(file) : undefined;
  return bytes && digest(bytes);
}

function namesAround(file: string): Project['names'] {
  const nearest = (name: string): string => {
    const found = foldersUpFrom(path.dirname(file)).find((folder) => statOf(path.join(folder, name)));
    return (found && readIfThere(path.join(found, name))?.toString()) ?? '';
  };
  return {
    package: /"name"\s*:\s*"([^"]+)"/.exec(nearest('package.json'))?.[1],
    // Only a hosted origin: a clone of a folder is named after whatever the folder was.
    repository: /^\[remote "origin"\]\s+url = \S*:\S*?([\w.-]+?)(?:\.git)?\/?$/m.exec(nearest('.git/config'))?.[1],
  };
}

function folderIdOf(file: string): string {
  const stats = statOf(path.dirname(file));
  return `${stats?.dev} ${stats?.ino}`;
}

/** Throws InvalidInput. */
export function projectOf(file: string): Project {
  const found = digestOfFile(file);
  const home = { coordinator: thisProcess(), folderId: folderIdOf(file) };
  if (found) return { file, digest: found, names: namesAround(file), home };
  throw new InvalidInput(`${displayPath(file)} is not a plain file, so workers cannot have a copy of it`);
}

export class Checkout {
  /** `theirs` is the coordinator's folder that `ours` stands for. */
  private constructor(
    private readonly theirs: string,
    private readonly ours: string,
  ) {}

  /** Looks in `dir` for the pipeline file, under the longest end of its path first. */
  static find(dir: string, project: Project): Checkout | Mismatch {
    const candidates = foldersUpFrom(path.dirname(project.file))
      .reverse()
      .map((theirs) => new Checkout(theirs, dir))
      .filter((checkout) => statOf(checkout.here(project.file))?.isFile());
    const same = candidates.find((checkout) => digestOfFile(checkout.here(project.file)) === project.digest);
    const file = (same ?? candidates[0])?.here(project.file);
    if (!file) return { reason: `it has no ${path.basename(project.file)} in ${dir}`, expected: true };
    const names = namesAround(file);
    for (const kind of ['package', 'repository'] as const) {
      const [ours, theirs] = [names[kind], project.names[kind]];
      if (ours && theirs && ours !== theirs) return { reason: `it serves the ${kind} ${ours}`, expected: true };
    }
    return same ?? { reason: `its code differs from the coordinator's: ${file} is not the same`, expected: false };
  }

  /** Whether it is no copy, but the folder in which the coordinator itself works. */
  isHomeOf({ file, home }: Project): boolean {
    // Machines made from one image may number their folders alike.
    return folderIdOf(this.here(file)) === home.folderId && isAlive(home.coordinator);
  }

  /** A path outside the checkout stays as it is. */
  here(file: string): string {
    return moved(file, this.theirs, this.ours);
  }

  there(file: string): string {
    return moved(file, this.ours, this.theirs);
  }

  files(files: Files): Files {
    const patterns = (list: Files['inputs']): Files['inputs'] => list?.map((pattern) => this.word(pattern));
    return { dir: this.here(files.dir), inputs: patterns(files.inputs), outputs: patterns(files.outputs) };
  }

  /** `cwd` is the coordinator's, which is where a class runs. */
  work(work: Work, cwd: string): Work {
    const env = this.env(work.env);
    if (work.kind === 'command') {
      const argv = work.argv.map((word) => this.word(word));
      return { ...work, argv, cwd: this.here(work.cwd), env, values: this.env(work.values) };
    }
    const isBelow = cwd.startsWith(`${this.theirs}/`) && statOf(this.here(cwd));
    const folder = work.cwd ?? (isBelow ? cwd : undefined);
    return { ...work, file: this.here(work.file), dir: this.here(work.dir), env, cwd: folder && this.here(folder) };
  }

  /** In a checkout at `/`, a word such as /bin/sh cannot be told from a file of the project. */
  private word(word: string): string {
    return this.theirs === '/' ? word : this.here(word);
  }

  private env(env: Env | undefined): Env | undefined {
    return env && Object.fromEntries(Object.entries(env).map(([name, value]) => [name, value && this.word(value)]));
  }
}

function moved(file: string, from: string, to: string): string {
  if (file === from) return to;
  const [start, replacement] = [from, to].map((folder) => (folder === '/' ? folder : `${folder}/`)) as [string, string];
  return file.startsWith(start) ? replacement + file.slice(start.length) : file;
}

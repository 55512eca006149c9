// Asks git how the work tree differs from the merge base with a ref.

import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { messageOf } from '@orch/core';
import { displayPath, errorCode, statOf } from '@orch/files';
import { Globs } from '@orch/files/glob';

const LINK_MODE = '120000';

/** Why the changed files do not tell which steps are affected. */
export class Doubt extends Error {}

export interface Difference {
  /** From the top of the work tree. */
  name: string;
  /** Absolute. */
  file: string;
  /** It was added or removed, as opposed to edited. */
  cameOrWent: boolean;
}

/** Its methods reject with Doubt. */
export class Comparison {
  private prefix = '';
  private base = '';

  private constructor(
    private readonly dir: string,
    private readonly env: NodeJS.ProcessEnv,
  ) {}

  static async with(ref: string, dir: string, env: NodeJS.ProcessEnv): Promise<Comparison> {
    const git = new Comparison(dir, env);
    const line = async (args: string[], failure?: string): Promise<string> =>
      (await git.ask(args, failure)).slice(0, -1);
    git.prefix = await line(['rev-parse', '--show-prefix']);
    const commit = await line(
      ['rev-parse', '--verify', '--quiet', '--end-of-options', `${ref}^{commit}`],
      `git knows no commit named "${ref}"`,
    );
    git.base = await line(
      ['merge-base', commit, 'HEAD'],
      `the history that is here has no commit in common with "${ref}", as in a shallow clone`,
    );
    return git;
  }

  /** Untracked files count, and a renamed one does at both of its places. */
  async differences(): Promise<Difference[]> {
    const options = ['--name-status', '-z', '--no-renames', '--ignore-submodules=none'];
    const [tracked, untracked] = await Promise.all([
      this.list(['-c', 'diff.relative=false', 'diff', ...options, this.base, '--']),
      this.list(['ls-files', '-z', '--others', '--exclude-standard', '--full-name', '--', ':/']),
    ]);
    // git gives only the folder of another repository.
    const inside = (folder: string): string[] =>
      new Globs(this.fileOf(folder), ['**']).walk().matches.map(({ name }) => folder + name);
    const names: [string, boolean][] = untracked
      .flatMap((name) => (name.endsWith('/') ? inside(name) : name))
      .map((name) => [name, true]);
    for (let at = 0; at < tracked.length; at += 2) names.push([tracked[at + 1]!, tracked[at] !== 'M']);
    return names.map(([name, cameOrWent]) => {
      const file = this.fileOf(name);
      if (statOf(file, false)?.isDirectory() && statOf(path.join(file, '.git')))
        throw new Doubt(`the submodule ${displayPath(file)} has changed`);
      return { name, file, cameOrWent };
    });
  }

  /** The names of those of them that came or went, and of the folders that did so with them. */
  async comingsAndGoings(differences: readonly Difference[]): Promise<Set<string>> {
    const before = new Set(await this.list(['ls-tree', '-r', '-d', '-z', '--name-only', '--full-tree', this.base]));
    const names = new Set(differences.flatMap(({ name, cameOrWent }) => (cameOrWent ? name : [])));
    for (const name of names) {
      const folder = path.dirname(name);
      if (folder !== '.' && !(before.has(folder) && statOf(this.fileOf(folder)))) names.add(folder);
    }
    return names;
  }

  /** The names of the files that git tracks, and the paths of the links among them. */
  async tracked(): Promise<{ names: string[]; links: string[] }> {
    const rows = await this.list(['ls-files', '-z', '--stage', '--full-name', '--', ':/']);
    const nameIn = (row: string): string => row.slice(row.indexOf('\t') + 1);
    const links = rows.filter((row) => row.startsWith(LINK_MODE));
    return { names: rows.map(nameIn), links: links.map((row) => this.fileOf(nameIn(row))) };
  }

  /** By way of the prefix, so that a folder which is reached through a link keeps its path. */
  private fileOf(name: string): string {
    return path.resolve(this.dir, path.relative(`/${this.prefix}`, `/${name}`));
  }

  private async list(args: readonly string[]): Promise<string[]> {
    return (await this.ask(args)).split('\0').slice(0, -1);
  }

  /** `failure` says what it means if git refuses. */
  private async ask(args: readonly string[], failure?: string): Promise<string> {
    const options = { cwd: this.dir, env: { ...this.env, GIT_OPTIONAL_LOCKS: '0' }, maxBuffer: 1 << 29 };
    try {
      return (await promisify(execFile)('git', args, options)).stdout;
    } catch (error) {
      if (errorCode(error) === 'ENOENT') throw new Doubt('git is not installed');
      const [said] = ((error as { stderr?: string }).stderr || messageOf(error)).trim().split('\n');
      throw new Doubt(failure ?? `git failed: ${said!.replace(/^fatal: /, '')}`);
    }
  }
}

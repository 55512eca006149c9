// For --since: asks git which files differ from the merge base with a ref.

import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { type Changes, listSome, messageOf, type Pipeline } from '@orch/core';
import { displayPath, errorCode, realPathOf, statOf } from '@orch/files';
import { Globs } from '@orch/files/glob';
import { SCRIPT_FILE } from '@orch/loader';
import { isLockFile } from '@orch/store/lock-files';
import type { RunHost } from './run-host.js';

/** Why the changed files do not tell which steps are affected. */
export class Doubt extends Error {}

class Git {
  constructor(
    private readonly dir: string,
    private readonly env: NodeJS.ProcessEnv,
  ) {}

  /** Rejects with Doubt. `failure` says what it means if git refuses. */
  async ask(args: readonly string[], failure?: string): Promise<string> {
    const options = { cwd: this.dir, env: { ...this.env, GIT_OPTIONAL_LOCKS: '0' }, maxBuffer: 1 << 29 };
    try {
      return (await promisify(execFile)('git', args, options)).stdout;
    } catch (error) {
      if (errorCode(error) === 'ENOENT') throw new Doubt('git is not installed');
      const [said] = ((error as { stderr?: string }).stderr || messageOf(error)).trim().split('\n');
      throw new Doubt(failure ?? `git failed: ${said!.replace(/^fatal: /, '')}`);
    }
  }

  async line(args: readonly string[], failure?: string): Promise<string> {
    return (await this.ask(args, failure)).replace(/\n$/, '');
  }
}

async function changedFiles(dir: string, ref: string, env: NodeJS.ProcessEnv): Promise<string[]> {
  const git = new Git(dir, env);
  const prefix = await git.line(['rev-parse', '--show-prefix']);
  const commit = await git.line(
    ['rev-parse', '--verify', '--quiet', '--end-of-options', `${ref}^{commit}`],
    `git knows no commit named "${ref}"`,
  );
  const base = await git.line(
    ['merge-base', commit, 'HEAD'],
    `the history that is here has no commit in common with "${ref}", as in a shallow clone`,
  );
  const lists = await Promise.all([
    // A renamed file counts at both of its places.
    git.ask([
      '-c',
      'diff.relative=false',
      'diff',
      '--name-only',
      '-z',
      '--no-renames',
      '--ignore-submodules=none',
      base,
      '--',
    ]),
    git.ask(['ls-files', '-z', '--others', '--exclude-standard', '--full-name', '--', ':/']),
  ]);
  const names = lists.flatMap((list) => list.split('\0').filter(Boolean));
  return names.flatMap((name) => {
    // By way of the prefix, so that a folder which is reached through a link keeps its path.
    const file = path.resolve(dir, path.relative(`/${prefix}`, `/${name}`));
    // git does not look into another repository.
    if (name.endsWith('/')) return new Globs(file, ['**']).walk().matches.map((match) => match.path);
    if (statOf(file, false)?.isDirectory() && statOf(path.join(file, '.git')))
      throw new Doubt(`the submodule ${displayPath(file)} has changed`);
    return file;
  });
}

/** By their real paths. */
async function codeOf(host: RunHost, module: string): Promise<string[]> {
  return Object.keys((await host.loader.code(module, 0)).files);
}

/** Nested pipelines count too. */
async function sourcesOf(host: RunHost): Promise<Set<string>> {
  const sources = new Set<string>();
  for (const [file, { loading }] of host.pipelines) {
    const pipeline = await loading.catch(() => undefined);
    const code = pipeline && (SCRIPT_FILE.test(file) || file.endsWith('.py')) ? await codeOf(host, file) : [];
    for (const source of [file, ...code, ...(pipeline?.sources ?? [])]) sources.add(source);
  }
  return sources;
}

/** Files in the `ignored` folders do not count. Rejects with Doubt. */
export async function changesSince(
  ref: string,
  host: RunHost,
  pipeline: Pipeline,
  ignored: readonly string[],
): Promise<Changes> {
  if (!pipeline.isAffectedBy) throw new Doubt('a pipeline of this format does not say what its steps read');
  const all = await changedFiles(path.dirname(pipeline.file), ref, host.env);
  const files = all.filter((file) => !ignored.some((folder) => file.startsWith(`${folder}/`)));
  const sources = await sourcesOf(host);
  const decisive = files.filter(
    (file) => sources.has(file) || sources.has(realPathOf(file)) || isLockFile(path.basename(file)),
  );
  if (decisive.length > 0) throw new Doubt(`${listSome(decisive.map(displayPath))} changed since ${ref}`);
  const real = new Set(files.map(realPathOf));
  // Code that cannot be compiled is for its step to report.
  const alterCodeOf = (module: string): Promise<boolean> =>
    codeOf(host, module).then(
      (code) => code.some((file) => real.has(file)),
      () => true,
    );
  return { files, alterCodeOf };
}

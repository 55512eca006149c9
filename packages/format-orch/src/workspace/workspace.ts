// Finds the packages of an npm, pnpm or Yarn workspace.

import path from 'node:path';
import { type Diagnostic, InvalidInput, type LoadHost, StepFailure } from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { Globs } from '@orch/files/glob';
import picomatch from 'picomatch';
import { link } from './links.js';
import { type Manager, managerOf, PNPM_FILE, patternsOf } from './manager.js';
import { MANIFEST, type Package, readPackage } from './manifest.js';
import { packageScript, type ScriptCommand } from './package-script.js';

export class Workspace {
  constructor(
    readonly dir: string,
    readonly manager: Manager,
    /** In order of folder. The root is among them only if it is alone, or a pattern names it. */
    readonly packages: readonly Package[],
    readonly root: Package,
  ) {}

  /** The files that say where the packages are. */
  get files(): string[] {
    return [this.root.file, path.join(this.dir, PNPM_FILE)];
  }

  /** Globs that match the package.json of every package, and of any that is added. */
  get globs(): string[] {
    const patterns = (this.manager.patterns ?? []).filter((pattern) => !pattern.startsWith('!'));
    return patterns.map(manifestPattern);
  }

  /** `env` is orch's own. Throws StepFailure. */
  command(where: Package, script: string, args: readonly string[], env: LoadHost['env']): ScriptCommand {
    if (env.npm_package_json === where.file && env.npm_lifecycle_event === script) {
      throw new StepFailure(
        `the script "${script}" of ${displayPath(where.file)} started this orch, so running it would never end. Give the step the script that does the work.`,
      );
    }
    return packageScript(this.manager, where, script, args);
  }

  /** Those that a pattern matches, by name or folder. Only `.` and its own name stand for an unlisted root. */
  matching(pattern: string): Package[] {
    if (pattern === '*') return [...this.packages];
    const folder = path.posix.normalize(pattern).replace(/(.)\/$/, '$1');
    const matches = picomatch(folder, { dot: true, nonegate: true });
    const found = this.packages.filter(({ name, dir }) => dir === folder || matches(name) || matches(dir));
    return found.length === 0 && (folder === '.' || pattern === this.root.name) ? [this.root] : found;
  }

  /** Those that one of the patterns matches, and none with a `!`. If all have one, they take away from every package. */
  select(patterns: readonly string[]): Package[] {
    const wanted = patterns.filter((pattern) => !pattern.startsWith('!'));
    const chosen = new Set((wanted.length > 0 ? wanted : ['*']).flatMap((pattern) => this.matching(pattern)));
    for (const pattern of patterns) {
      if (pattern.startsWith('!')) for (const each of this.matching(pattern.slice(1))) chosen.delete(each);
    }
    return [...new Set([this.root, ...this.packages])].filter((each) => chosen.has(each));
  }
}

/** Rejects with InvalidInput. */
export async function readWorkspace(dir: string, host: Pick<LoadHost, 'remember'>): Promise<Workspace> {
  const root = await readRoot(dir);
  const manager = await managerOf(root, host);
  const dirs = new Set(manager.patterns ? foldersOf(dir, manager.patterns, manager) : ['.']);
  const packages: Package[] = [];
  const problems: Diagnostic[] = [];
  for (const each of dirs) {
    try {
      const found = each === '.' ? root : await readPackage(dir, each);
      packages.push(found);
      const inner = (manager.isModernYarn && found !== root && patternsOf(found)) || [];
      for (const below of foldersOf(path.join(dir, each), inner, manager)) dirs.add(path.join(each, below));
    } catch (error) {
      if (!(error instanceof InvalidInput)) throw error;
      problems.push(...error.diagnostics);
    }
  }
  packages.sort((a, b) => (a.dir < b.dir ? -1 : 1));
  problems.push(...duplicatesAmong(packages));
  if (problems.length > 0) throw new InvalidInput(problems);
  // A root often has the name of its main package, which is then the one that others mean.
  link([...new Set([root, ...packages])], manager);
  return new Workspace(dir, manager, packages, root);
}

async function readRoot(dir: string): Promise<Package> {
  const file = path.join(dir, MANIFEST);
  if (statOf(file, false)) return readPackage(dir, '.');
  if (!statOf(path.join(dir, PNPM_FILE)))
    throw new InvalidInput(`there are no packages, as ${displayPath(file)} does not exist`);
  return { name: path.basename(dir), dir: '.', file, fields: {}, scripts: new Map(), dependencies: [] };
}

function manifestPattern(pattern: string): string {
  return path.posix.join(pattern.replaceAll('\\', '/').replace(/^\/+/, '') || '.', MANIFEST);
}

function foldersOf(dir: string, patterns: readonly string[], { name }: Manager): string[] {
  const including: string[] = [];
  let excluding = name === 'pnpm' ? [manifestPattern('**/bower_components/**')] : [];
  for (const written of patterns) {
    const [, marks, rest] = /^(!*)(.*)$/s.exec(written)!;
    const pattern = manifestPattern(rest!);
    if (marks!.length % 2 === 1) excluding.push(pattern);
    else {
      including.push(pattern);
      // npm lets a later pattern take back an exclusion that covers it.
      if (name === 'npm') excluding = excluding.filter((earlier) => !picomatch.isMatch(pattern, earlier));
    }
  }
  if (including.length === 0) return [];
  // Unlike the walk, picomatch keeps wildcards out of hidden folders, where tools such as Next leave a package.json.
  const [isIncluded, isExcluded] = [picomatch(including), picomatch(excluding, { dot: true })];
  return new Globs(dir, including)
    .walk()
    .matches.filter(({ name: file }) => (including.includes(file) || isIncluded(file)) && !isExcluded(file))
    .map(({ name: file }) => path.dirname(file));
}

function duplicatesAmong(packages: readonly Package[]): Diagnostic[] {
  const first = new Map<string, Package>();
  return packages.flatMap((each) => {
    const other = first.get(each.name);
    if (other) {
      const message = `two packages are named "${each.name}": ${displayPath(other.file)} and ${displayPath(each.file)}`;
      return [{ message, hint: 'give one of them another "name", or leave its folder out of the workspace' }];
    }
    first.set(each.name, each);
    return [];
  });
}

// Finds the lock files that say which packages a step's code is run with.

import path from 'node:path';
import { isPython, type Work } from '@orch/core';
import { foldersUpFrom, listIfThere, statOf } from '@orch/files';

const NODE = ['package-lock.json', 'npm-shrinkwrap.json', 'pnpm-lock.yaml', 'yarn.lock', 'bun.lock', 'bun.lockb'];
const PYTHON = ['uv.lock', 'poetry.lock', 'pdm.lock', 'Pipfile.lock', 'requirements.txt'];
const CONDA = ['conda-lock.yml', 'conda-lock.yaml', 'pixi.lock', 'environment.yml', 'environment.yaml', 'conda-*.lock'];

/** docs/state.md lists them. */
const ECOSYSTEMS = {
  node: [...NODE, 'deno.lock'],
  python: [...PYTHON, 'pylock.toml', 'pylock.*.toml', 'requirements.lock'],
  conda: CONDA,
  nix: ['flake.lock'],
  rust: ['Cargo.lock'],
  go: ['go.sum', 'go.mod', 'go.work.sum'],
  ruby: ['Gemfile.lock'],
  php: ['composer.lock'],
  java: ['gradle.lockfile'],
  dotnet: ['packages.lock.json', 'paket.lock'],
  swift: ['Package.resolved', 'Podfile.lock'],
  dart: ['pubspec.lock'],
  elixir: ['mix.lock'],
  haskell: ['cabal.project.freeze', 'stack.yaml.lock'],
  r: ['renv.lock'],
  julia: ['Manifest.toml'],
  cpp: ['conan.lock', 'MODULE.bazel.lock'],
  terraform: ['.terraform.lock.hcl'],
};

const patternOf = (names: readonly string[]): RegExp =>
  new RegExp(`^(${names.join('|').replaceAll('.', '\\.').replaceAll('*', '.+')})$`);

const ANY = patternOf(Object.values(ECOSYSTEMS).flat());

export const isLockFile = (name: string): boolean => ANY.test(name);

function searchFor(first: readonly string[], ecosystems: readonly string[][]): Search {
  return { first: patternOf(first), ecosystems: ecosystems.map(patternOf), found: new Map() };
}

interface Search {
  /** The names that the first release knew. */
  first: RegExp;
  ecosystems: readonly RegExp[];
  found: Map<string, LockFile[]>;
}

export interface LockFile {
  file: string;
  /** The first release left it out of keys. */
  isNew: boolean;
}

export class LockFiles {
  private readonly listings = new Map<string, string[]>();
  private readonly searches = {
    command: searchFor([...NODE, ...PYTHON], Object.values(ECOSYSTEMS)),
    python: searchFor(PYTHON, [ECOSYSTEMS.python, CONDA, ECOSYSTEMS.nix]),
    node: searchFor(NODE, [ECOSYSTEMS.node, CONDA, ECOSYSTEMS.nix]),
  };

  /** For each ecosystem that the work could use, those of the nearest folder that has any. */
  of(work: Work): LockFile[] {
    const start = work.kind === 'module' ? path.dirname(work.file) : work.cwd;
    const search = this.searches[work.kind === 'command' ? 'command' : isPython(work.file) ? 'python' : 'node'];
    if (!search.found.has(start)) search.found.set(start, this.find(start, search));
    return search.found.get(start)!;
  }

  private find(start: string, { first, ecosystems }: Search): LockFile[] {
    const folders = foldersUpFrom(start);
    const top = folders.findIndex((folder) => statOf(path.join(folder, '.git')));
    const known = this.nearest(folders, first);
    const all = ecosystems.flatMap((names) => this.nearest(folders.slice(0, top + 1 || undefined), names));
    return [...new Set([...known, ...all])].map((file) => ({ file, isNew: !known.includes(file) }));
  }

  private nearest(folders: readonly string[], names: RegExp): string[] {
    for (const folder of folders) {
      if (!this.listings.has(folder)) this.listings.set(folder, listIfThere(folder).filter(isLockFile));
      const found = this.listings.get(folder)!.filter((name) => names.test(name));
      if (found.length > 0) return found.sort().map((name) => path.join(folder, name));
    }
    return [];
  }
}

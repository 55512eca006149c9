// Where a path lies: in the project, outside it, or in a place that counts as neither read nor written. No I/O.
// docs/auto.md lists the volatile places, and has to agree.

import path from 'node:path';

const SYSTEM = ['/proc', '/sys', '/dev', '/run', '/etc', '/tmp'];
const IN_HOME = ['.cache', '.npm', '.ccache', '.config/go/telemetry'];
const IN_CARGO_HOME = ['.package-cache', '.package-cache-mutate', '.global-cache', '.global-cache-journal'];
const ANYWHERE =
  /\/(\.orch|__pycache__|\.pytest_cache|pytest-cache-files-\w+|node_modules\/(\.vite|\.vite-temp|\.vitest|\.cache\/prettier))(\/|$)/;
/** Poetry keeps its virtual environments among the caches, but their packages are no scratch. */
const ENVIRONMENTS = '/pypoetry/virtualenvs/';
/** What `pytest --lf` goes by. */
const LAST_FAILED = '/.pytest_cache/v/cache/lastfailed';
/** Tools make these only to hold their scratch. One that holds nothing else counts as missing. */
const SCRATCH_HOLDER = /\/node_modules(\/\.cache)?$/;

export function isWithin(file: string, folder: string): boolean {
  return file.startsWith(folder) && (file.length === folder.length || file[folder.length] === '/' || folder === '/');
}

export function parentOf(file: string): string {
  return file.slice(0, Math.max(1, file.lastIndexOf('/')));
}

export function childOf(folder: string, name: string): string {
  return folder === '/' ? `/${name}` : `${folder}/${name}`;
}

export function mayHoldScratch(file: string): boolean {
  return SCRATCH_HOLDER.test(file);
}

/** orch's state, or a tool's scratch. */
export function isScratch(file: string): boolean {
  return ANYWHERE.test(file) && !file.endsWith(LAST_FAILED);
}

export function isInGit(file: string): boolean {
  return /\/\.git(\/|$)/.test(file);
}

/** For a name that `nameOf` gave, or one that leads upward. */
export function isProjectName(name: string): boolean {
  return !/^(\/|~\/|\.\.(\/|$))/.test(name);
}

export interface Layout {
  /** All are real paths. */
  project: string;
  home: string | undefined;
  /** orch's state and cache. */
  own: readonly string[];
  /** The temporary folder, and the caches that variables have moved. */
  volatile: readonly string[];
  cargoHome?: string;
}

export class Places {
  readonly project: string;
  /** Undefined if it is no folder of its own. */
  readonly home: string | undefined;
  private readonly volatile: string[];
  /** Those that lie in the home folder, which may itself be in the temporary one. */
  private readonly volatileInHome: string[];
  private readonly own: string[];

  constructor({ project, home, own, volatile, cargoHome = home && `${home}/.cargo` }: Layout) {
    this.project = project;
    this.volatile = [
      ...SYSTEM,
      ...volatile,
      ...(home ? IN_HOME.map((name) => childOf(home, name)) : []),
      ...(cargoHome ? IN_CARGO_HOME.map((name) => childOf(cargoHome, name)) : []),
    ];
    this.home = home === '/' || this.volatile.includes(home ?? '') ? undefined : home;
    this.volatileInHome = this.volatile.filter((place) => this.home && isWithin(place, this.home));
    const inProject = this.volatile.filter((place) => isWithin(place, project));
    // A state folder that holds the project would hide all of it.
    this.own = [...own, ...inProject].filter((place) => !isWithin(project, place));
  }

  isInProject(file: string): boolean {
    return isWithin(file, this.project);
  }

  isVolatile(file: string): boolean {
    if (this.own.some((place) => isWithin(file, place))) return true;
    if (this.isInProject(file)) return isScratch(file.slice(this.project.length));
    const places = this.home && isWithin(file, this.home) ? this.volatileInHome : this.volatile;
    return (places.some((place) => isWithin(file, place)) && !file.includes(ENVIRONMENTS)) || isScratch(file);
  }

  /** A name that means the same in another checkout and to another user: relative, from `~/`, or else absolute. */
  nameOf(file: string): string {
    if (file === this.project) return '.';
    if (this.isInProject(file)) {
      const name = file.slice(this.project === '/' ? 1 : this.project.length + 1);
      return name.startsWith('~/') ? `./${name}` : name;
    }
    return this.home && isWithin(file, this.home) ? `~${file.slice(this.home.length) || '/'}` : file;
  }

  pathOf(name: string): string {
    if (name.startsWith('/')) return name;
    if (name.startsWith('~/')) return `${this.home ?? '/nonexistent'}${name.slice(1)}`;
    return name === '.' ? this.project : childOf(this.project, name.startsWith('./') ? name.slice(2) : name);
  }

  /** Whether a name from an entry is one that a restore may touch. */
  isRestorable(name: string): boolean {
    const file = this.pathOf(name);
    const isPlain = path.normalize(file) === file && !file.endsWith('/') && !file.includes('\0');
    if (!isPlain || name === '.' || !this.isInProject(file) || this.nameOf(file) !== name) return false;
    return !isInGit(`/${name.toLowerCase()}`) && !this.isVolatile(file);
  }
}

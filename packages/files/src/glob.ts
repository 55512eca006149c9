// Lists of glob patterns. The walk is ours, because restoring outputs needs links and empty folders as entries of
// their own, and because `node_modules` is entered only where it is meant.

import type fs from 'node:fs';
import path from 'node:path';
import { statOf } from './disk.js';
import { type Affixes, addTo, affixKey, type Listings, listFolder } from './listing.js';
import { alternativesOf, compile, type Pattern, UNLESS_NAMED } from './pattern.js';

export { Listings } from './listing.js';

export interface Match {
  /** Relative to the globs' folder, unless the pattern is absolute. */
  name: string;
  path: string;
  stats: fs.Stats;
  /** A folder in which something is, or could be, left out. */
  partial?: boolean;
}

export interface GlobOptions {
  /** A folder that matches stands for everything in it. */
  contents?: boolean;
  /** That includes its `node_modules`. */
  packages?: boolean;
  /** Links are entries of their own, and are not followed. */
  keepLinks?: boolean;
  /**
   * Lets a pattern bring back what an exclusion between it and an earlier pattern left out, if this agrees.
   * Otherwise exclusions hold wherever they stand.
   */
  bringsBack?(file: string): boolean;
  /** Absolute paths of folders that only a pattern which starts in them enters. */
  skip?: readonly string[];
  /** Names that count as existing, for deciding whether brackets in a pattern are meant literally. */
  known?: readonly string[];
  /** Whoever gives this awaits its `catchUp` before each walk. */
  listings?: Listings;
}

interface Placed extends Pattern {
  /** The place in the list of the pattern that it is, or is an alternative of. */
  index: number;
}

export class Globs {
  /** For each pattern, the absolute path that all its matches are at or below. */
  readonly bases: readonly string[];
  /** It has brackets, and how those read depends on which files existed when it was made. */
  readonly isAmbiguous: boolean;
  private readonly includes: Placed[] = [];
  private readonly excludes: Placed[] = [];

  constructor(
    readonly dir: string,
    private readonly patterns: readonly string[],
    private readonly options: GlobOptions = {},
  ) {
    const exists = (name: string): boolean =>
      statOf(path.resolve(dir, name)) !== undefined ||
      options.known?.some((known) => `${known}/`.startsWith(`${name}/`)) === true;
    patterns.forEach((written, index) => {
      const isExclusion = written.startsWith('!');
      const text = isExclusion ? written.slice(1) : written;
      for (const alternative of text.includes('{') && exists(text) ? [text] : alternativesOf(text)) {
        const pattern = compile(alternative, exists, isExclusion || options.contents === true);
        (isExclusion ? this.excludes : this.includes).push(Object.assign(pattern, { index }));
      }
    });
    this.bases = this.includes.map((pattern) => path.resolve(dir, pattern.base));
    this.isAmbiguous = patterns.some((text) => /[[{(]/.test(text));
  }

  /** The same patterns, as they were read when these files existed. */
  knowing(known: readonly string[]): Globs {
    return this.isAmbiguous ? new Globs(this.dir, this.patterns, { ...this.options, known }) : this;
  }

  /** For each of the `bases`, the affixes of the names in it that can lead to a match. */
  get affixes(): readonly Affixes[] {
    return this.includes;
  }

  /** Whether a walk would find the file at this absolute path, if it were there. */
  covers(file: string): boolean {
    if (!this.bases.some((base) => file.startsWith(base))) return false;
    const skipped = this.options.skip?.find((folder) => file.startsWith(`${folder}/`));
    const relative = path.relative(this.dir, file);
    return this.includes.some((pattern) => {
      const name = path.isAbsolute(pattern.text) ? file : relative;
      if (!pattern.test(name) || this.isExcluded(name, file, pattern)) return false;
      if (skipped && !`${path.resolve(this.dir, pattern.base)}/`.startsWith(`${skipped}/`)) return false;
      const parts = name.split('/');
      const below = pattern.base === '.' ? 0 : pattern.base.split('/').length;
      return parts.every(
        (part, i) =>
          i < below || !UNLESS_NAMED.includes(part) || this.enters(pattern, parts.slice(0, i).join('/'), part),
      );
    });
  }

  /** The matches in order of name, and the patterns that found nothing. */
  walk(): { matches: Match[]; unmatched: string[] } {
    const found = new Map<string, Match>();
    const unmatched = new Set(this.includes.map(({ index }) => index));
    for (const pattern of this.includes) if (this.walkPattern(pattern, found) > 0) unmatched.delete(pattern.index);
    return {
      matches: [...found.values()].sort((a, b) => (a.name < b.name ? -1 : 1)),
      unmatched: [...unmatched].map((index) => path.posix.normalize(this.patterns[index]!).replace(/(.)\/$/, '$1')),
    };
  }

  private isExcluded(name: string, file: string, by: Placed): boolean {
    const isUndone = ({ index }: Placed): boolean =>
      index < by.index && index > this.includes[0]!.index && this.options.bringsBack?.(file) === true;
    return this.excludes.some((exclusion) => exclusion.test(name) && !isUndone(exclusion));
  }

  /** `entry` is one of UNLESS_NAMED, in the folder `parent`. */
  private enters(pattern: Pattern, parent: string, entry: string): boolean {
    if (pattern.named.includes(entry)) return true;
    // The packages of the project itself are nobody's output.
    const isInner = !`${this.dir}/`.startsWith(`${path.resolve(this.dir, parent)}/`);
    return entry === 'node_modules' && this.options.packages === true && isInner && pattern.test(parent);
  }

  private walkPattern(pattern: Placed, found: Map<string, Match>): number {
    const { keepLinks, skip, listings } = this.options;
    const hasExclusions = this.excludes.length > 0;
    const entered: fs.Stats[] = [];
    let count = 0;
    const visit = (name: string, file: string, level: number): void => {
      if (hasExclusions && this.isExcluded(name, file, pattern)) return;
      const matches = pattern.test(name);
      if (!matches && level >= pattern.depth) return;
      const isStart = level === 0 && name !== pattern.text;
      const stats = statOf(file, !keepLinks || isStart) ?? statOf(file, false);
      if (!stats) return;
      const isFolder = stats.isDirectory();
      if (level > 0 && isFolder && skip?.includes(file)) return;
      const match: Match = { name, path: file, stats };
      if (matches) found.set(name, match);
      if (matches && !isStart) count++;
      if (!isFolder || level >= pattern.depth) return;
      if (entered.some(({ ino, dev }) => ino === stats.ino && dev === stats.dev)) return;
      entered.push(stats);
      const start = name === '.' ? '' : name === '/' ? name : `${name}/`;
      if (this.excludes.some((exclusion) => couldReachInto(exclusion, start))) match.partial = true;
      const isNarrow = level === 0 && listings && (pattern.prefix || pattern.suffix);
      for (const entry of isNarrow ? listings.list(file, stats, pattern) : listFolder(file)) {
        if (UNLESS_NAMED.includes(entry) && !this.enters(pattern, name, entry)) match.partial = true;
        else visit(start + entry, file === '/' ? `/${entry}` : `${file}/${entry}`, level + 1);
      }
      entered.pop();
    };
    visit(pattern.base, path.resolve(this.dir, pattern.base), 0);
    return count;
  }
}

/** Whether the pattern could match a name directly in the folder whose names begin with `start`. */
function couldReachInto({ base }: Pattern, start: string): boolean {
  return base === '.' || start.startsWith(`${base}/`) || start === base.slice(0, base.lastIndexOf('/') + 1);
}

const NONE: readonly never[] = [];

interface ByAffixes<T> {
  lengths: [number, number];
  values: Map<string, T[]>;
}

/** Finds, among many lists of patterns, the few that could cover a file. */
export class GlobIndex<T> {
  private readonly atBase = new Map<string, T[]>();
  /** For each base, and each pair of lengths, the values by their affixes. */
  private readonly inBase = new Map<string, Map<string, ByAffixes<T>>>();
  /** Files mostly come folder by folder. */
  private last: { folder: string; found: readonly T[]; indexes: readonly ByAffixes<T>[] } | undefined;

  add(globs: Globs, value: T): void {
    this.last = undefined;
    for (const [i, base] of globs.bases.entries()) {
      const { prefix, suffix } = globs.affixes[i]!;
      const lengths: [number, number] = [prefix.length, suffix.length];
      if (!prefix && !suffix) {
        addTo(this.atBase, base, value);
        continue;
      }
      if (!this.inBase.has(base)) this.inBase.set(base, new Map());
      const indexes = this.inBase.get(base)!;
      if (!indexes.has(String(lengths))) indexes.set(String(lengths), { lengths, values: new Map() });
      addTo(indexes.get(String(lengths))!.values, `${prefix}/${suffix}`, value);
    }
  }

  /** A value may come more than once. */
  candidates(file: string): readonly T[] {
    const slash = file.lastIndexOf('/');
    if (slash < 0) return NONE;
    const folder = file.slice(0, slash);
    if (this.last?.folder !== folder)
      this.last = { folder, found: this.candidates(folder), indexes: [...(this.inBase.get(folder)?.values() ?? NONE)] };
    const own = this.atBase.get(file);
    let found = own ? this.last.found.concat(own) : this.last.found;
    for (const { lengths, values } of this.last.indexes)
      found = found.concat(values.get(affixKey(file.slice(slash + 1), lengths)) ?? NONE);
    return found;
  }
}

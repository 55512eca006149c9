// Globs: picomatch decides what matches. The walk is ours, because restoring outputs needs links and empty
// folders as entries of their own, and because `node_modules` is entered only by a pattern that names it.

import fs from 'node:fs';
import path from 'node:path';
import picomatch from 'picomatch';
import { errorCode, statOf } from './disk.js';

const UNLESS_NAMED = new Set(['.git', '.orch', 'node_modules']);
const OPTIONS = { dot: true, posix: true };

export interface Match {
  /** Relative to the globs' folder, unless the pattern is absolute. */
  name: string;
  path: string;
  stats: fs.Stats;
}

export interface GlobOptions {
  /** A folder that matches stands for everything in it. */
  contents?: boolean;
  /** Links are entries of their own, and are not followed. */
  keepLinks?: boolean;
  /** Absolute paths of folders that only a pattern which starts in them enters. */
  skip?: readonly string[];
  /** Names that count as existing, for deciding whether brackets in a pattern are meant literally. */
  known?: readonly string[];
}

interface Pattern {
  text: string;
  /** The part before the first wildcard. */
  base: string;
  /** How many levels below `base` can match. */
  depth: number;
  named: readonly string[];
  test(name: string): boolean;
}

function compile(written: string, exists: (name: string) => boolean, contents: boolean): Pattern {
  const text = path.posix.normalize(written).replace(/(.)\/$/, '$1');
  const parts = text.split('/');
  // `[id]` and `(group)` are common in real folder names. A part that exists as it is written is taken so.
  const isWild = (part: string, i: number): boolean =>
    /[*?[\]{}()]/.test(part) && (/[*?]/.test(part) || !exists(parts.slice(0, i + 1).join('/')));
  const wild = parts.findIndex(isWild);
  const base = wild < 0 ? text : parts.slice(0, wild).join('/') || (wild > 0 ? '/' : '.');
  const rest = wild < 0 ? '' : parts.slice(wild).join('/');
  const prefix = base === '.' ? '' : base === '/' ? base : `${base}/`;
  const isBelow = (name: string): boolean => name.startsWith(prefix) && (prefix !== '' || !/^(\.\.)?\//.test(name));
  const whole = rest === '**' || (rest === '' && contents);
  const matches = whole || rest === '' ? () => whole : picomatch(contents ? [rest, `${rest}/**`] : rest, OPTIONS);
  return {
    text,
    base,
    depth: contents || rest.includes('**') ? Number.POSITIVE_INFINITY : wild < 0 ? 0 : parts.length - wild,
    named: [...UNLESS_NAMED].filter((name) => rest.includes(name) || parts.includes(name)),
    test(name) {
      if (name === base) return rest === '' || (rest === '**' && contents && base !== '.');
      return isBelow(name) && matches(name.slice(prefix.length));
    },
  };
}

export class Globs {
  private readonly includes: Pattern[];
  private readonly excludes: Pattern[];

  constructor(
    readonly dir: string,
    private readonly patterns: readonly string[],
    private readonly options: GlobOptions = {},
  ) {
    const [excluding, including] = [true, false].map((is) => patterns.filter((text) => text.startsWith('!') === is));
    const exists = (name: string): boolean =>
      statOf(path.resolve(dir, name)) !== undefined ||
      options.known?.some((known) => `${known}/`.startsWith(`${name}/`)) === true;
    this.includes = including!.map((text) => compile(text, exists, options.contents === true));
    this.excludes = excluding!.map((text) => compile(text.slice(1), exists, true));
  }

  /** The same patterns, as they were read when these files existed. */
  knowing(known: readonly string[]): Globs {
    const isAmbiguous = this.patterns.some((text) => /[[{(]/.test(text));
    return isAmbiguous ? new Globs(this.dir, this.patterns, { ...this.options, known }) : this;
  }

  /** For each pattern, the absolute path that all its matches are at or below. */
  get bases(): string[] {
    return this.includes.map((pattern) => path.resolve(this.dir, pattern.base));
  }

  /** Whether a walk would find the file at this absolute path, if it were there. */
  covers(file: string): boolean {
    const skipped = this.options.skip?.find((folder) => file.startsWith(`${folder}/`));
    const relative = path.relative(this.dir, file);
    return this.includes.some((pattern) => {
      const name = path.isAbsolute(pattern.text) ? file : relative;
      if (!pattern.test(name) || this.isExcluded(name)) return false;
      if (skipped && !`${path.resolve(this.dir, pattern.base)}/`.startsWith(`${skipped}/`)) return false;
      const below = name.slice(pattern.base === '.' ? 0 : pattern.base.length).split('/');
      return below.every((part) => !UNLESS_NAMED.has(part) || pattern.named.includes(part));
    });
  }

  /** The matches in order of name, and the patterns that found nothing. */
  walk(): { matches: Match[]; unmatched: string[] } {
    const found = new Map<string, Match>();
    const unmatched = this.includes.filter((pattern) => this.walkPattern(pattern, found) === 0);
    const matches = [...found.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
    return { matches, unmatched: unmatched.map((pattern) => pattern.text) };
  }

  private isExcluded(name: string): boolean {
    return this.excludes.some((pattern) => pattern.test(name));
  }

  private walkPattern(pattern: Pattern, found: Map<string, Match>): number {
    const { keepLinks, skip } = this.options;
    const entered: fs.Stats[] = [];
    let count = 0;
    const visit = (name: string, file: string, level: number): void => {
      if (this.isExcluded(name)) return;
      const matches = pattern.test(name);
      if (!matches && level >= pattern.depth) return;
      const isStart = level === 0 && name !== pattern.text;
      const stats = statOf(file, !keepLinks || isStart) ?? statOf(file, false);
      if (!stats || (level > 0 && stats.isDirectory() && skip?.includes(file))) return;
      if (matches) found.set(name, { name, path: file, stats });
      if (matches && !isStart) count++;
      if (!stats.isDirectory() || level >= pattern.depth) return;
      if (entered.some(({ ino, dev }) => ino === stats.ino && dev === stats.dev)) return;
      entered.push(stats);
      const prefix = name === '.' ? '' : name === '/' ? name : `${name}/`;
      for (const entry of list(file)) {
        if (UNLESS_NAMED.has(entry) && !pattern.named.includes(entry)) continue;
        visit(prefix + entry, file === '/' ? `/${entry}` : `${file}/${entry}`, level + 1);
      }
      entered.pop();
    };
    visit(pattern.base, path.resolve(this.dir, pattern.base), 0);
    return count;
  }
}

function list(folder: string): string[] {
  try {
    return fs.readdirSync(folder);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return [];
    throw error;
  }
}

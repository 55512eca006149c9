// The disk as one step sees it: through its PATH and its `ignore`, and without what unordered steps have left.
// It gives each part its present value. Storing and finding an entry both go by it, so the two cannot disagree.

import path from 'node:path';
import type { Key } from '@orch/core';
import { digest, foldersUpFrom, realPathOf } from '@orch/files';
import type { Awaitable, Position } from '@orch/scheduler';
import { emptyKey, MISSING } from '../reuse/key-parts.js';
import { isExecutable, kindOf } from './calls.js';
import type { DiskView } from './disk-view.js';
import type { SearchPath } from './outside.js';
import type { Owners } from './owners.js';
import { describeNames, describeTimes, everyOf, FITS, parseFilePart } from './parts.js';
import { childOf, mayHoldScratch, type Places, parentOf } from './places.js';

/** What a restore for another step has beside a file for a moment. */
const TEMPORARY = /^\.\d+-[a-z0-9]*-\d+\.tmp$/;

/** What stays the same about a step from its check to its record. */
export interface Viewer {
  position: Position;
  /** Of its key. */
  id: string;
  /** Of that, and of the values that a class reads. Its outputs are its own only under the same. */
  owner: string;
  /** Its working folder. */
  folder: string;
  /** The folders of its PATH, absolute. */
  searched: readonly string[];
  /** A digest of the variables that it inherits. */
  inherited: string;
  isIgnored(file: string): boolean;
}

export interface Surroundings {
  places: Places;
  owners: Owners;
  /** What steps of this run made and removed again. */
  transient: ReadonlySet<string>;
  startedAt: number;
}

export class StepView {
  readonly places: Places;

  constructor(
    readonly disk: DiskView,
    readonly viewer: Viewer,
    private readonly around: Surroundings,
  ) {
    this.places = around.places;
  }

  /** Parts that are not about files are left out. */
  async valuesOf(parts: readonly string[]): Promise<Key> {
    const values = emptyKey();
    for (const part of parts) {
      const value = this.disk.values.get(part) ?? this.valueOf(part, parts);
      if (value !== undefined) values[part] = typeof value === 'string' ? value : await value;
    }
    return values;
  }

  isIgnored(file: string): boolean {
    return this.places.isVolatile(file) || this.viewer.isIgnored(file);
  }

  isLeftByAncestor(file: string): boolean {
    return !this.isIgnored(file) && this.around.owners.isLeftByAncestor(file, this.viewer.position);
  }

  /** The value of a `names` part, had the folder these names. */
  describeListing(part: string, names: readonly string[]): string {
    const { name, excluded } = parseFilePart(part)!;
    const [folder, own] = [this.places.pathOf(name), new Set(excluded)];
    const { owners, transient } = this.around;
    const mayHoldOthers = owners.mayHaveLeftIn(folder);
    const counts = (letter: string, entry: string): boolean => {
      const file = childOf(folder, entry);
      if (own.has(entry) || this.isIgnored(file) || TEMPORARY.test(entry)) return false;
      if ((mayHoldScratch(file) || (transient.size > 0 && transient.has(file))) && !this.disk.statOf(file))
        return false;
      const isOthers = mayHoldOthers && owners.leftByOthers(file, this.viewer.position).some(([, , isNew]) => isNew);
      return !isOthers || (letter === 'd' ? this.holdsUnowned(file) : letter === 'f' && own.has(everyOf(entry)));
    };
    return describeNames(names.filter((entry) => counts(entry[0]!, entry.slice(1))));
  }

  searchPath(): SearchPath {
    const ranks = new Map<string, number>();
    const folders = [...this.viewer.searched.entries()].reverse();
    for (const [rank, folder] of folders) ranks.set(folder, rank).set(realPathOf(folder), rank);
    const find = (name: string): ReturnType<SearchPath['find']> => {
      const found = this.findProgram(name);
      return found === undefined ? undefined : { path: found, rank: ranks.get(parentOf(found))! };
    };
    return { ranks, find };
  }

  /** All that is in a folder, innermost first, less what is ignored. */
  *contentsOf(folder: string): Generator<{ file: string; isFolder: boolean }> {
    for (const entry of this.disk.namesIn(folder) ?? []) {
      const [file, isFolder] = [childOf(folder, entry.slice(1)), entry.startsWith('d')];
      if (this.isIgnored(file)) continue;
      if (isFolder) yield* this.contentsOf(file);
      yield { file, isFolder };
    }
  }

  /** Whether the step left the file so, under its present key. Another key may mean another day's data. */
  async isOwn(file: string): Promise<boolean> {
    const [description, id] = this.around.owners.outputsOf(this.viewer.position.name).get(file) ?? [];
    if (id !== this.viewer.owner) return false;
    return this.disk.statOf(file)?.isDirectory() || description === (await this.disk.describeOutput(file));
  }

  private valueOf(part: string, parts: readonly string[]): Awaitable<string> | undefined {
    const { disk, places } = this;
    const parsed = parseFilePart(part);
    if (!parsed) return undefined;
    const { kind, name } = parsed;
    const file = places.pathOf(name);
    switch (kind) {
      case 'file':
      case 'link':
      case 'outside': {
        const value = disk.describe(file, kind === 'outside');
        if (typeof value === 'string') disk.values.set(part, value);
        return value;
      }
      case 'kind':
        return kindOf(disk.statOf(file));
      case 'executable':
        return isExecutable(disk.statOf(file)) ? FITS : MISSING;
      case 'names': {
        const names = disk.namesIn(file);
        return names ? this.describeListing(part, names) : MISSING;
      }
      case 'ensured':
      case 'emptied':
      case 'made': {
        const found = kindOf(disk.statOf(file));
        if (found === 'folder' && kind === 'made') return this.describeMade(file);
        return found === 'folder' || found === 'missing' ? FITS : found;
      }
      case 'seed':
        return digest(this.around.owners.asAncestorsLeft(file, this.viewer.position).join());
      case 'times':
        return describeTimes(parts, (each) => disk.statOf(places.pathOf(each)));
      case 'index':
        return disk.describeIndex(file);
      case 'above':
        return this.describeAbove(name);
      case 'program': {
        const { found, notExecutable } = disk.findProgram(name, this.viewer.searched);
        // What looked like a search of PATH may have been a look for that file.
        if (notExecutable !== undefined) return this.describeBehind(notExecutable, found);
        return this.describeProgram(found);
      }
      case 'installed':
        return digest(places.nameOf(this.findProgram(name) ?? MISSING));
      case 'inherited':
        return this.viewer.inherited;
      case 'project':
        return digest(places.project);
    }
  }

  private findProgram(name: string): string | undefined {
    return this.disk.findProgram(name, this.viewer.searched).found;
  }

  private describeProgram(found: string | undefined): Awaitable<string> {
    if (found === undefined) return MISSING;
    // Its contents are a part of their own, as the step may be what builds it.
    return this.places.isInProject(found) ? this.places.nameOf(found) : this.disk.describe(found, true);
  }

  private async describeBehind(file: string, program: string | undefined): Promise<string> {
    return digest(`${this.places.nameOf(file)}\0${await this.describeProgram(program)}`);
  }

  /** Whether a folder has a file that no step left. One from this run may be a step's that has not ended. */
  private holdsUnowned(folder: string): boolean {
    for (const { file, isFolder } of this.contentsOf(folder)) {
      if (isFolder || this.around.owners.isLeft(file)) continue;
      const stats = this.disk.statOf(file);
      if (stats && Math.floor(stats.ctimeMs) <= this.around.startedAt) return true;
    }
    return false;
  }

  private async describeAbove(name: string): Promise<string> {
    const found: string[] = [];
    for (const folder of foldersUpFrom(parentOf(this.places.project))) {
      const file = path.join(folder, name);
      const value = this.places.isVolatile(file) ? MISSING : await this.disk.describe(file, true);
      if (value !== MISSING) found.push(value);
    }
    return found.length > 1 ? digest(found.join()) : (found[0] ?? MISSING);
  }

  private async describeMade(folder: string): Promise<string> {
    for (const { file, isFolder } of this.contentsOf(folder)) {
      if ((isFolder && this.disk.namesIn(file)?.length) || (await this.isOwn(file))) continue;
      const now = await this.disk.describeOutput(file);
      if (!this.around.owners.leftByOthers(file, this.viewer.position).some(([left]) => left === now)) return 'other';
    }
    return FITS;
  }
}

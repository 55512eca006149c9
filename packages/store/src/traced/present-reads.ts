// For --since: whether a step reads one of the changed files, going by its last traced run. Commits may have come since
// that run, so it tells nothing unless git's files are as the step, or an entry of it, saw them.

import path from 'node:path';
import type { Given, Key } from '@orch/core';
import type { Hasher } from '@orch/files';
import { entriesOf } from '../cache/disk.js';
import { parsePart } from '../reuse/key-parts.js';
import { digestOf } from '../reuse/keys.js';
import type { RunsFolder, StateFolder } from '../state-folder.js';
import { DiskView } from './disk-view.js';
import { filePart, parseFilePart } from './parts.js';
import { isProjectName, Places } from './places.js';
import { type LastTrace, projectOf, TraceRecords } from './records.js';

export interface TracePlaces {
  state: StateFolder;
  runs: RunsFolder;
  /** The cache's folder. */
  cache: string;
}

/** By their names in the project. */
interface Changed {
  touched: ReadonlySet<string>;
  /** The folders in which something came or went. */
  relisted: ReadonlySet<string>;
}

function digestOfGiven(words: readonly string[], { values, assignments }: Given): string {
  return digestOf(words.map((word) => assignments.get(word) ?? values.get(word) ?? null));
}

/** Other values may lead a step to other files. Undefined if its key has none. */
export function givenTo(key: Key, given: Given): LastTrace['given'] {
  const words = Object.keys(key).flatMap((part) => {
    const { kind, name = '' } = parsePart(part);
    return kind === 'context' ? name : kind === 'value' ? (name.match(/[\w$-]+/g) ?? []) : [];
  });
  return words.length > 0 ? { words, digest: digestOfGiven(words, given) } : undefined;
}

/** The names in the project's folders that were listed. */
function listedIn(parts: Key, { places, disk }: { places: Places; disk: DiskView }): string[] {
  return Object.keys(parts).flatMap((part) => {
    const folder = part.startsWith('names:') ? parseFilePart(part)!.name : undefined;
    if (folder === undefined || !isProjectName(folder)) return [];
    return (disk.namesIn(places.pathOf(folder)) ?? []).map((entry) => path.join(folder, entry.slice(1)));
  });
}

export function passedOverIn(parts: Key, view: { places: Places; disk: DiskView }): string[] {
  return listedIn(parts, view).filter((name) => !(filePart('file', name) in parts) && !name.includes('node_modules/'));
}

function includes(parts: Key, { touched, relisted }: Changed): boolean {
  return Object.keys(parts).some((part) => {
    const { kind, name = '' } = parseFilePart(part) ?? {};
    if (kind === 'index') return touched.size > 0;
    return kind === 'names' ? relisted.has(name) : (kind === 'file' || kind === 'kind') && touched.has(name);
  });
}

export class PresentReads {
  private readonly places: Places;
  private readonly disk: DiskView;
  /** With the folders that hold them. */
  private readonly tracked: Set<string>;
  /** What any step has left. */
  private readonly outputs: ReadonlySet<string>;
  private readonly records: TraceRecords;

  constructor(
    pipeline: string,
    private readonly kept: TracePlaces,
    hasher: Hasher,
    tracked: readonly string[],
    private readonly given: Given,
  ) {
    this.places = new Places({ project: projectOf(path.dirname(pipeline)), home: undefined, own: [], volatile: [] });
    this.disk = new DiskView(this.places, hasher);
    this.tracked = new Set(tracked);
    for (const name of this.tracked) if (name.includes('/')) this.tracked.add(path.dirname(name));
    this.records = new TraceRecords(kept.runs);
    this.outputs = new Set(this.records.allOutputs().flatMap(({ outputs }) => Object.keys(outputs)));
    kept.state.loadHashes(hasher);
  }

  /** Undefined if what the step reads is unknown. */
  async include(step: string, changed: Changed): Promise<boolean | undefined> {
    const last = this.records.lastTrace(step);
    if (!last || last.isPartial) return undefined;
    if (includes(last.parts, changed)) return true;
    if (last.given && last.given.digest !== digestOfGiven(last.given.words, this.given)) return undefined;
    const isSource = (name: string): boolean => this.isSource(name);
    // An output or a package that is missing may simply not have been made here yet.
    const isMade = (name: string): boolean => !isSource(name) && this.isThere(name);
    if (this.hasNewInListing(last) || !(await this.hold(last.parts, isMade))) return undefined;
    if (await this.hold(last.parts, isSource)) return false;
    for (const { traced } of entriesOf(this.kept.cache, last.id))
      if (await this.hold(traced, isSource)) return includes(traced, changed);
    return undefined;
  }

  private hasNewInListing({ parts, passedOver }: LastTrace): boolean {
    const seen = new Set(passedOver);
    return passedOverIn(parts, { places: this.places, disk: this.disk }).some(
      (name) => this.tracked.has(name) && !seen.has(name),
    );
  }

  private isThere(name: string): boolean {
    return this.disk.statOf(this.places.pathOf(name)) !== undefined;
  }

  /** git tracks it, or may have until a commit removed it. */
  private isSource(name: string): boolean {
    return this.tracked.has(name) || !(this.outputs.has(name) || name.includes('node_modules') || this.isThere(name));
  }

  private async hold(parts: Key, counts: (name: string) => boolean): Promise<boolean> {
    for (const part in parts) {
      const { kind, name = '' } = parseFilePart(part) ?? {};
      if (kind !== 'file' || !counts(name)) continue;
      if ((await this.disk.describe(this.places.pathOf(name))) !== parts[part]) return false;
    }
    return true;
  }
}

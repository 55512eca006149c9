// For --since: whether a step reads one of the changed files, going by its last traced run. Commits may have come since
// that run, so it tells nothing unless git's files are as the step, or an entry of it, saw them.

import path from 'node:path';
import type { Key } from '@orch/core';
import type { Hasher } from '@orch/files';
import { entriesOf } from '../cache/disk.js';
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

  constructor(
    pipeline: string,
    private readonly kept: TracePlaces,
    hasher: Hasher,
    tracked: readonly string[],
  ) {
    this.places = new Places({ project: projectOf(path.dirname(pipeline)), home: undefined, own: [], volatile: [] });
    this.disk = new DiskView(this.places, hasher);
    this.tracked = new Set(tracked);
    for (const name of this.tracked) if (name.includes('/')) this.tracked.add(path.dirname(name));
    kept.state.loadHashes(hasher);
  }

  /** Undefined if what the step reads is unknown. */
  async include(step: string, changed: Changed): Promise<boolean | undefined> {
    const last = new TraceRecords(this.kept.runs).lastTrace(step);
    if (!last || last.isPartial) return undefined;
    if (includes(last.parts, changed)) return true;
    if (this.hasNewInListing(last)) return undefined;
    if (await this.hold(last.parts)) return false;
    for (const { traced } of entriesOf(this.kept.cache, last.id))
      if (await this.hold(traced)) return includes(traced, changed);
    return undefined;
  }

  private hasNewInListing({ parts, passedOver }: LastTrace): boolean {
    const seen = new Set(passedOver);
    return passedOverIn(parts, { places: this.places, disk: this.disk }).some(
      (name) => this.tracked.has(name) && !seen.has(name),
    );
  }

  private async hold(parts: Key): Promise<boolean> {
    for (const part in parts) {
      const { kind, name = '' } = parseFilePart(part) ?? {};
      if (kind !== 'file' || !this.tracked.has(name)) continue;
      if ((await this.disk.describe(this.places.pathOf(name))) !== parts[part]) return false;
    }
    return true;
  }
}

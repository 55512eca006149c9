// What is on the disk, remembered briefly, as many steps ask about the same files one after another.

import fs from 'node:fs';
import { type Hasher, listIfThere, statOf } from '@orch/files';
import type { Awaitable } from '@orch/scheduler';
import { describeOutput } from '../cache/outputs.js';
import { MISSING } from '../reuse/key-parts.js';
import { kindOf } from './calls.js';
import { digestOfIndex } from './git-index.js';
import { describeFile } from './parts.js';
import { childOf, mayHoldScratch, type Places } from './places.js';

function listWithKinds(folder: string): string[] | undefined {
  const letterOf = (entry: fs.Dirent): string => (entry.isDirectory() ? 'd' : entry.isSymbolicLink() ? 'l' : 'f');
  try {
    return fs.readdirSync(folder, { withFileTypes: true }).map((entry) => letterOf(entry) + entry.name);
  } catch {
    return undefined;
  }
}

interface Search {
  found?: string;
  /** The first file of that name which came before, and is not executable. */
  notExecutable?: string;
}

export class DiskView {
  readonly since = Date.now();
  private readonly stats = new Map<string, fs.Stats | undefined>();
  private readonly followed = new Map<string, fs.Stats | undefined>();
  private readonly names = new Map<string, readonly string[] | undefined>();
  private readonly programs = new Map<readonly string[], Map<string, Search>>();

  constructor(
    private readonly places: Places,
    private readonly hasher: Hasher,
    /** The values of the parts that are the same for every step. Most of a step's parts are also those of others. */
    readonly values = new Map<string, string>(),
  ) {}

  /** A folder that holds only tools' scratch is not there. */
  statOf(file: string, follows = false): fs.Stats | undefined {
    const known = follows ? this.followed : this.stats;
    let stats = known.get(file);
    if (stats || known.has(file)) return stats;
    stats = statOf(file, follows);
    if (stats?.isDirectory() && mayHoldScratch(file) && this.holdsOnlyScratch(file)) stats = undefined;
    known.set(file, stats);
    return stats;
  }

  /** As a `file` part has it. */
  describe(file: string, follows = false): Awaitable<string> {
    const stats = this.statOf(file, follows);
    const detail = this.detailOf(file, stats);
    return detail instanceof Promise ? detail.then((ready) => describeFile(stats, ready)) : describeFile(stats, detail);
  }

  /** As an entry has it. Anything that cannot be an output is described by its kind. */
  async describeOutput(file: string): Promise<string> {
    const stats = this.statOf(file);
    const [kind, detail] = [kindOf(stats), await this.detailOf(file, stats)];
    if (kind === 'folder') return describeOutput({ kind, mode: stats!.mode });
    if (detail === undefined) return kind;
    return describeOutput(
      kind === 'link' ? { kind, target: detail } : { kind: 'file', mode: stats!.mode, hash: detail },
    );
  }

  /** As an `index` part has it. */
  async describeIndex(file: string): Promise<string> {
    const stats = this.statOf(file);
    return (stats?.isFile() && digestOfIndex(file, await this.detailOf(file, stats))) || MISSING;
  }

  /** Each with a letter for its kind before it, as the tracer gives them. */
  namesIn(folder: string): readonly string[] | undefined {
    if (!this.names.has(folder)) this.names.set(folder, listWithKinds(folder));
    return this.names.get(folder);
  }

  findProgram(name: string, searched: readonly string[]): Search {
    if (!this.programs.has(searched)) this.programs.set(searched, new Map());
    const searches = this.programs.get(searched)!;
    if (!searches.has(name)) searches.set(name, this.search(name, searched));
    return searches.get(name)!;
  }

  private search(name: string, searched: readonly string[]): Search {
    let notExecutable: string | undefined;
    for (const folder of searched) {
      const file = childOf(folder, name);
      const stats = this.statOf(file, true);
      if (!stats?.isFile()) continue;
      if (stats.mode & 0o111) return { found: file, notExecutable };
      notExecutable ??= file;
    }
    return { notExecutable };
  }

  private detailOf(file: string, stats: fs.Stats | undefined): Awaitable<string | undefined> {
    try {
      if (stats?.isSymbolicLink()) return fs.readlinkSync(file);
      const hashing = stats?.isFile() ? this.hasher.hash(file, stats) : undefined;
      return hashing instanceof Promise ? hashing.catch(() => undefined) : hashing;
    } catch {
      return undefined;
    }
  }

  private holdsOnlyScratch(folder: string): boolean {
    const isScratch = (file: string): boolean =>
      this.places.isVolatile(file) || (mayHoldScratch(file) && !this.statOf(file));
    return listIfThere(folder).every((name) => isScratch(childOf(folder, name)));
  }
}

// What the steps that declare files, or are cached, share in one run.

import path from 'node:path';
import { equal, type Files, type Job, type Key, StepFailure } from '@orch/core';
import { causeOf, digest, type Hasher, statOf } from '@orch/files';
import type { Globs } from '@orch/files/glob';
import type { Lineage, Query, Ticket } from '@orch/scheduler';
import { Cache } from './cache.js';
import { Claims } from './claims.js';
import { FileTicket } from './file-ticket.js';
import { type Code, digestOf } from './keys.js';
import { Locks } from './locks.js';
import type { StoreOptions } from './run-store.js';
import { globsOf, inputsOf, NOTHING, outputsOf, type Snapshot } from './snapshots.js';
import type { Desk } from './ticket.js';

export class FileDesk {
  readonly cache: Cache | undefined;
  readonly claims = new Claims();
  readonly hasher: Hasher;
  private readonly locks = new Locks();
  /** The entries stored in this run whose keys cover their ancestors' files. */
  readonly dependent: string[] = [];
  private readonly vouched: { files: Files; entries: Key }[] = [];
  private warned = false;

  constructor(
    readonly desk: Desk,
    private readonly options: StoreOptions,
  ) {
    this.cache = options.cacheFolder === undefined ? undefined : new Cache(options.cacheFolder, options.cacheBytes);
    this.hasher = options.hasher;
    options.state.loadHashes(this.hasher);
  }

  globs(files: Files | undefined, kind: 'inputs' | 'outputs'): Globs | undefined {
    const { state, cacheFolder } = this.options;
    return globsOf(files, kind, [state.path, cacheFolder ?? state.path]);
  }

  async snapshot(files: Files | undefined, kind: 'inputs' | 'outputs'): Promise<Snapshot> {
    const globs = this.globs(files, kind);
    return globs ? (kind === 'inputs' ? inputsOf : outputsOf)(globs, this.hasher) : NOTHING;
  }

  async open(query: Query, key: Key, code: Code[]): Promise<Ticket> {
    const { job } = query;
    const inputs = await this.snapshot(job.files, 'inputs');
    if (job.files) this.options.observe?.(job.files, inputs.entries);
    const outputs = this.globs(job.files, 'outputs');
    if (job.files && outputs) {
      // A later command may run what an earlier one has built.
      const sources = [...code.flatMap((each) => Object.keys(each.files)), job.programs?.[0]];
      this.protect(job.files, outputs, inputs, sources);
      this.claims.stake(query, outputs, job.files.outputs ?? []);
    }
    for (const pattern of inputs.unmatched) query.warn(`${query.name}: the input ${pattern} matches nothing`);
    for (const name in inputs.entries) key[`input:${name}`] = inputs.entries[name]!;
    if (job.cached) await this.addCacheParts(key, query, outputs !== undefined);
    return new FileTicket(this, query, key, inputs, code);
  }

  async pass(lineage: Lineage, files: Files): Promise<Lineage> {
    const kind = files.outputs?.length ? 'outputs' : 'inputs';
    const { entries } = await this.snapshot(files, kind);
    if (kind === 'inputs') {
      this.options.observe?.(files, entries);
      this.vouchFor(files, entries);
    }
    return descend(lineage, files, entries);
  }

  /** Notes inputs that have gone into the keys of a step's dependents. */
  vouchFor(files: Files, entries: Key): void {
    this.vouched.push({ files, entries });
  }

  /** Says once that the cache cannot be written. */
  cannotStore(error: unknown): void {
    if (!this.warned)
      this.options.warn(`cannot write the cache (${causeOf(error)}), so steps will run again next time`);
    this.warned = true;
  }

  async close(): Promise<void> {
    if (this.desk.dryRun) return;
    try {
      if (await this.haveVouchedInputsChanged()) for (const file of this.dependent) this.cache?.drop(file);
      this.cache?.trim();
      if (this.hasher.changed) this.options.state.saveHashes(this.hasher);
    } catch (error) {
      this.cannotStore(error);
    }
  }

  /** A dependent may then have read other contents than its key says. Looking once, at the end, keeps it cheap. */
  private async haveVouchedInputsChanged(): Promise<boolean> {
    for (const { files, entries } of this.dependent.length > 0 ? this.vouched : []) {
      if (!equal((await this.snapshot(files, 'inputs')).entries, entries)) return true;
    }
    return false;
  }

  /** Restoring outputs overwrites and removes files, so they must not cover anything that the user wrote. */
  private protect(files: Files, outputs: Globs, inputs: Snapshot, sources: (string | undefined)[]): void {
    const { keys } = this.desk;
    const code = sources.flatMap((file) =>
      file && statOf(file) ? [path.resolve(keys.world.root, keys.relative(file))] : [],
    );
    const covered = [this.options.file, files.source ?? this.options.file, ...code].find((file) =>
      outputs.covers(file),
    );
    if (covered) {
      const name = path.relative(files.dir, covered);
      throw new StepFailure(
        `its outputs cover ${name}, which reuse could overwrite. Narrow them, or exclude it with "!${name}".`,
      );
    }
    const bases = outputs.bases;
    const isNear = (file: string): boolean => bases.some((base) => file.startsWith(base));
    let both = inputs.matches.find(
      (match) => !match.stats.isDirectory() && isNear(match.path) && outputs.covers(match.path),
    )?.name;
    // Outputs that do not exist yet are tried by a name that they could have.
    const inputGlobs = this.globs(files, 'inputs');
    both ??= files.outputs?.find((pattern) => {
      const sample = path.resolve(files.dir, pattern.replace(/\*+/g, 'sample'));
      return !statOf(sample) && /\*|\.\w+$/.test(pattern) && outputs.covers(sample) && inputGlobs?.covers(sample);
    });
    if (both) throw inputAndOutput(both);
  }

  private async addCacheParts(key: Key, { name, job }: Query, hasOutputs: boolean): Promise<void> {
    const { work } = job;
    key.step = digestOf([this.desk.keys.relative(this.options.file), name]);
    key.system = `${process.platform} ${process.arch}`;
    if (work.kind === 'module') key.runtime = await this.options.runtime(work);
    // Its only effect may be on the checkout that it ran in.
    else if (!hasOutputs) key.checkout = digest(this.options.root);
    for (const file of job.programs ?? []) {
      const hash = file && (await this.hashUnlessOutput(file, job));
      if (hash) key[`code:${this.desk.keys.relative(file)}`] = hash;
    }
    for (const file of this.locks.of(work)) {
      const hash = await this.hashUnlessOutput(file, job);
      if (hash) key[`lock:${path.basename(file)}`] = hash;
    }
  }

  private async hashUnlessOutput(file: string, { files }: Job): Promise<string | undefined> {
    const stats = statOf(file);
    return stats?.isFile() && !this.globs(files, 'outputs')?.covers(file) ? this.hasher.hash(file, stats) : undefined;
  }
}

/** `entries` are the step's outputs, or its inputs if it declares none. */
export function descend(lineage: Lineage, files: Files, entries: Key): Lineage {
  const before = lineage.made ? [lineage.made] : [];
  return {
    generation: lineage.generation,
    files: digestOf([lineage.files, entries]),
    made: files.outputs?.length ? { own: { files, outputs: entries }, before } : lineage.made,
  };
}

export function inputAndOutput(name: string): StepFailure {
  const mend = `Exclude it from one of them with "!${name}", or drop "outputs".`;
  return new StepFailure(`${name} is both an input and an output, so reuse could overwrite your edits. ${mend}`);
}

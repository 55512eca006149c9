// The ticket of a step that declares files or is cached: it looks the step up, restores it, and stores it.

import fs from 'node:fs';
import path from 'node:path';
import { equal, type Key, listSome, type Receipt, type Reuse, StepFailure, type Stream } from '@orch/core';
import { encodeFrame, readFrames, Spool, writeFully } from '@orch/files';
import type { Closed, Done, Outcome, Query } from '@orch/scheduler';
import type { Cache, Entry } from './cache.js';
import { descend, type FileDesk, inputAndOutput } from './file-desk.js';
import { type Code, isTraced } from './keys.js';
import { linksAmongFolders, restore } from './restore.js';
import { type Snapshot, untouched } from './snapshots.js';
import { contextReads, StepTicket } from './ticket.js';

export class FileTicket extends StepTicket {
  private readonly cache: Cache | undefined;
  private readonly printed = new Spool();
  /** The outputs, once reuse has settled them. */
  private outputs: Key | undefined;

  constructor(
    private readonly files: FileDesk,
    query: Query,
    key: Key,
    private readonly inputs: Snapshot,
    private readonly code: Code[],
  ) {
    super(files.desk, query, key);
    this.cache = query.job.cached && !query.fresh ? files.cache : undefined;
  }

  override async cached(): Promise<Done | undefined> {
    const { cache, query, desk } = this;
    if (!cache) return undefined;
    this.cause = desk.noCache ?? this.cause;
    const found = desk.noCache ? undefined : await cache.find(this.key, (names) => desk.keys.traced(names, query));
    if (!found) return undefined;
    const { entry } = found;
    if (!(await this.bringBack(entry, cache))) {
      this.cause = 'its cache entry was damaged, or could not be restored safely';
      return undefined;
    }
    if (!desk.dryRun) {
      cache.touch(found.file);
      for (const { stream, data } of entry.printed ? readFrames(cache.blob(entry.printed)) : [])
        query.replay(stream, data);
    }
    this.reused = { key: { ...this.key, ...entry.traced } };
    this.outputs = entry.outputs;
    return {
      result: entry.result,
      native: entry.native,
      changes: entry.changes,
      exitCode: entry.exitCode,
      reads: contextReads(entry.traced),
    };
  }

  override output(stream: Stream, data: Buffer): void {
    if (this.cache) this.printed.write(stream, data);
  }

  override async close(done: Done | undefined, how: Reuse | Outcome): Promise<Closed> {
    const { files: declared } = this.query.job;
    const receipt = await this.receipt(how);
    let { inputs } = this;
    let error: string | undefined;
    try {
      const isReused = how === 'cache' || how === 'resume';
      if (!isReused) inputs = await this.files.snapshot(declared, 'inputs');
      const outputs = isReused ? undefined : await this.files.snapshot(declared, 'outputs');
      if (declared?.outputs?.length) receipt.outputs = outputs?.entries ?? this.outputs;
      if (outputs && done && typeof how !== 'string' && !this.desk.dryRun)
        await this.record(done, how, receipt, inputs, outputs);
    } catch (thrown) {
      if (!(thrown instanceof StepFailure)) throw thrown;
      if (done) error = thrown.message;
    } finally {
      this.printed.discard();
    }
    const entries = declared?.outputs?.length ? (receipt.outputs ?? {}) : inputs.entries;
    const lineage = declared ? descend(this.query.lineage, declared, entries) : this.query.lineage;
    return { receipt, lineage: this.lineage(receipt, lineage), error };
  }

  protected override async outputsHold(receipt: Receipt): Promise<boolean> {
    this.outputs = (await this.files.snapshot(this.query.job.files, 'outputs')).entries;
    return equal(this.outputs, receipt.outputs ?? {});
  }

  private async bringBack(entry: Entry, cache: Cache): Promise<boolean> {
    const { files, query, desk } = this;
    const globs = files.globs(query.job.files, 'outputs');
    const now = await files.snapshot(query.job.files, 'outputs');
    files.claims.check(query, now.matches);
    try {
      if (entry.printed && !(await cache.hasBlob(entry.printed))) return false;
      return !globs || (await restore(entry, { globs, now, cache, hasher: files.hasher, dryRun: desk.dryRun }));
    } catch {
      return false;
    }
  }

  /** Checks what the step made, and stores it if nothing casts doubt on it. Throws StepFailure. */
  private async record(done: Done, how: Outcome, receipt: Receipt, inputs: Snapshot, outputs: Snapshot): Promise<void> {
    const { query, cache } = this;
    if (outputs.unmatched.length > 0)
      throw new StepFailure(`its output ${listSome(outputs.unmatched)} matches nothing`);
    this.files.claims.check(query, outputs.matches);
    const inputPaths = new Set(inputs.matches.map((match) => match.path));
    const both = outputs.matches.find((match) => !match.stats.isDirectory() && inputPaths.has(match.path));
    if (both) throw inputAndOutput(both.name);

    if (!untouched(this.inputs, inputs) || this.codeHasChanged()) receipt.spoiled = true;
    if (!cache || receipt.spoiled || how.foreign || this.printed.lossy || query.isSecret(done) || this.desk.noStore)
      return;
    try {
      await this.store(cache, done, receipt.key, outputs.entries);
    } catch (error) {
      this.files.cannotStore(error);
    }
  }

  private codeHasChanged(): boolean {
    const files = this.code.flatMap((code) => Object.entries(code.files));
    return files.some(([file, hash]) => this.files.hasher.hashSync(file) !== hash);
  }

  private async store(
    cache: Cache,
    { result, native, changes, exitCode }: Done,
    key: Key,
    outputs: Key,
  ): Promise<void> {
    const dir = this.query.job.files?.dir ?? '';
    for (const [name, description] of Object.entries(outputs)) {
      const [kind, , hash] = description.split(' ');
      if (kind === 'file' && !(await cache.putFile(path.resolve(dir, name), hash!))) return;
    }
    const printed = this.printed.empty ? undefined : await cache.putBlob((file) => this.writePrinted(file));
    const traced = Object.fromEntries(Object.entries(key).filter(([part]) => isTraced(part)));
    const linked = linksAmongFolders(outputs, dir).length > 0 || undefined;
    cache.put(this.key, { traced, outputs, linked, printed, result, native, changes, exitCode });
  }

  private writePrinted(file: string): void {
    const fd = fs.openSync(file, 'w');
    try {
      for (const frame of this.printed.frames()) writeFully(fd, encodeFrame(frame));
    } finally {
      fs.closeSync(fd);
    }
  }
}

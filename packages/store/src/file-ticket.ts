// The ticket of a step that declares files or is cached: it looks the step up, restores it, and stores it.

import fs from 'node:fs';
import path from 'node:path';
import { equal, type Key, listSome, type Receipt, type Reuse, StepFailure, type Stream } from '@orch/core';
import { encodeFrame, readFrames, Spool, signatureOf, statOf, writeFully } from '@orch/files';
import type { Closed, Done, Outcome, Query } from '@orch/scheduler';
import type { Cache, Entry } from './cache.js';
import { descend, type FileDesk, inputAndOutput } from './file-desk.js';
import { type Code, differences, digestOf, isTraced } from './keys.js';
import { linksAmongFolders, restore } from './restore.js';
import { NOTHING, outputsOf, type Snapshot, untouched } from './snapshots.js';
import { contextReads, StepTicket } from './ticket.js';

export class FileTicket extends StepTicket {
  private readonly cache: Cache | undefined;
  private readonly printed = new Spool();
  /** The outputs, once reuse has settled them. */
  private outputs: Key | undefined;
  private readonly linksBefore: Map<string, string>;

  constructor(
    private readonly files: FileDesk,
    query: Query,
    key: Key,
    private readonly inputs: Snapshot,
    private readonly code: Code[],
  ) {
    super(files.desk, query, key);
    this.cache = query.job.cached && !query.fresh ? files.cache : undefined;
    this.linksBefore = this.outputLinks();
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
    const key = { ...this.key, ...entry.traced };
    // Restored to just what the resumed run had, it has not run again.
    const before = this.earlier;
    const isSame = before && differences(before.key, key).length === 0 && equal(before.outputs ?? {}, entry.outputs);
    this.reused = isSame ? { key, generation: before.generation } : { key };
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
    let behindLinks: Key | undefined;
    try {
      const isReused = how === 'cache' || how === 'resume';
      if (!isReused) inputs = await this.files.snapshot(declared, 'inputs');
      const outputs = isReused ? undefined : await this.files.snapshot(declared, 'outputs');
      if (declared?.outputs?.length) receipt.outputs = outputs?.entries ?? this.outputs;
      behindLinks = outputs && (await this.behindUsersLinks());
      if (behindLinks) Object.assign(receipt, { spoiled: true, cause: this.cause });
      if (outputs && done && typeof how !== 'string' && !this.desk.dryRun)
        await this.record(done, how, receipt, inputs, outputs);
    } catch (thrown) {
      if (!(thrown instanceof StepFailure)) throw thrown;
      if (done) error = thrown.message;
    } finally {
      this.printed.discard();
    }
    const entries = declared?.outputs?.length ? (receipt.outputs ?? {}) : inputs.entries;
    let lineage = declared ? descend(this.query.lineage, declared, entries) : this.query.lineage;
    if (declared && !declared.outputs?.length) this.files.vouchFor(declared, entries);
    if (behindLinks) lineage = { ...lineage, files: digestOf([lineage.files, behindLinks]) };
    return { receipt, lineage: this.lineage(receipt, lineage), error };
  }

  protected override async outputsHold(receipt: Receipt): Promise<boolean> {
    this.outputs = (await this.files.snapshot(this.query.job.files, 'outputs')).entries;
    return equal(this.outputs, receipt.outputs ?? {});
  }

  /** The outputs that are named outright and are links, each with its signature. */
  private outputLinks(): Map<string, string> {
    const links = new Map<string, string>();
    const { dir = '', outputs = [] } = this.query.job.files ?? {};
    for (const name of outputs) {
      const stats = statOf(path.resolve(dir, name), false);
      if (stats?.isSymbolicLink()) links.set(name, signatureOf(stats));
    }
    return links;
  }

  /** A link that the step did not make leads to its real outputs, which could not be restored through it. */
  private async behindUsersLinks(): Promise<Key | undefined> {
    const { files: declared } = this.query.job;
    if (!declared || this.linksBefore.size === 0) return undefined;
    const inputs = [...this.outputLinks()].flatMap(([name, is]) => (this.linksBefore.get(name) === is ? [name] : []));
    if (inputs.length === 0) return undefined;
    this.cause = `its output ${listSome(inputs)} is a link that it did not make, so it is not cached`;
    return (await this.files.snapshot({ dir: declared.dir, inputs }, 'inputs')).entries;
  }

  private async bringBack(entry: Entry, cache: Cache): Promise<boolean> {
    const { files, query, desk } = this;
    const globs = files.globs(query.job.files, 'outputs')?.knowing(Object.keys(entry.outputs));
    const now = globs ? await outputsOf(globs, files.hasher) : NOTHING;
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
    const file = cache.put(this.key, { traced, outputs, linked, printed, result, native, changes, exitCode });
    if (this.key.ancestors) this.files.dependent.push(file);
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

// Steps' entries in the cache: finding one, putting it in place, and making one.

import { equal, type Key, type Receipt, type Stream } from '@orch/core';
import { causeOf, framesOf, Hasher, statOf } from '@orch/files';
import type { Settlement } from '@orch/scheduler';
import { blobsOf, type CacheBackend, type Entry, type EntrySource } from '../cache/backend.js';
import { filesAmong } from '../cache/outputs.js';
import type { Check, Found, ReuseOptions } from './check.js';
import { differences, isTraced } from './key-parts.js';
import { doneFrom, idOf, type Keys } from './keys.js';
import type { OutputOwners } from './output-owners.js';
import type { RemoteEntries } from './remote-entries.js';
import { linksAmongFolders, restore } from './restore.js';
import { type FileState, NOTHING, outputsOf } from './snapshots.js';

export class Entries {
  /** Those stored in this run whose keys cover their ancestors' files. */
  private readonly dependent: [id: string, entry: Entry][] = [];
  private warned = false;

  constructor(
    private readonly backend: CacheBackend,
    private readonly keys: Keys,
    private readonly state: FileState,
    private readonly owners: OutputOwners,
    private readonly options: ReuseOptions,
    private readonly remote: RemoteEntries | undefined,
  ) {}

  /** `earlier` is the step's receipt in the run that is being resumed. */
  async find(check: Check, earlier: Receipt | undefined): Promise<Found | undefined> {
    const findIn = (source: EntrySource): Promise<Found | undefined> => this.findIn(source, check, earlier);
    return (await findIn(this.backend)) ?? this.remote?.find(check, findIn);
  }

  private async findIn(source: EntrySource, check: Check, earlier: Receipt | undefined): Promise<Found | undefined> {
    const id = idOf(check.key);
    for (const names of await source.readSets(id)) {
      const entry = await source.getEntry(id, await this.keys.traced(names, check.step));
      if (!entry) continue;
      const [key, { outputs }] = [{ ...check.key, ...entry.traced }, entry];
      // Restored to just what the resumed run had, it has not run again.
      const isSame = earlier && differences(earlier.key, key).length === 0 && equal(earlier.outputs ?? {}, outputs);
      const generation = isSame ? earlier.generation : this.options.generation;
      return { source: 'cache', done: doneFrom(entry, entry.traced), receipt: { key, generation, outputs }, entry };
    }
    return undefined;
  }

  /** Resolves to false if the step has to run instead. Throws StepFailure if another step owns one of its outputs. */
  async restore(check: Check, replay: (stream: Stream, data: Buffer) => void): Promise<boolean> {
    const restoreHere = (): Promise<boolean> => this.restoreHere(check, replay);
    return this.remote ? this.remote.restore(check, restoreHere) : restoreHere();
  }

  private async restoreHere(
    { step, key, hit }: Check,
    replay: (stream: Stream, data: Buffer) => void,
  ): Promise<boolean> {
    const { backend } = this;
    const { hasher, dryRun = false } = this.options;
    const entry = hit!.entry!;
    const { printed } = entry;
    const globs = this.state.globs(step.job.reuse?.files, 'outputs')?.knowing(Object.keys(entry.outputs));
    const now = globs ? await outputsOf(globs, hasher) : NOTHING;
    this.owners.check(step.position, now.matches);
    try {
      const blobs = printed ? await backend.openBlobs(blobsOf(entry), [printed]) : undefined;
      if (printed && !blobs) return false;
      if (globs && !(await restore(entry, { globs, now, backend, hasher, dryRun }))) return false;
      if (dryRun) return true;
      await backend.touchEntry(idOf(key), entry);
      if (blobs) for await (const { stream, data } of framesOf(blobs.read(printed!))) replay(stream, data);
      return true;
    } catch {
      return false;
    }
  }

  /** `key` has the traced parts too. A failure is told once, and fails nothing. */
  async store(check: Check, { done, durationMs }: Settlement, key: Key, outputs: Key): Promise<void> {
    const { result, native, changes, exitCode } = done!;
    const dir = check.step.job.reuse?.files?.dir ?? '';
    try {
      const files = filesAmong(outputs, dir);
      const spooled = check.printed?.toFile();
      const printed = spooled && (await new Hasher().hash(spooled, statOf(spooled)!));
      if (printed) files.set(printed, spooled);
      if ((await this.backend.putBlobs(files)).size < files.size) return;
      const traced = Object.fromEntries(Object.entries(key).filter(([part]) => isTraced(part)));
      const linked = linksAmongFolders(outputs, dir).length > 0 || undefined;
      const [id, entry] = [
        idOf(check.key),
        { traced, outputs, linked, printed, result, native, changes, exitCode, durationMs },
      ];
      await this.backend.putEntry(id, entry);
      this.remote?.send(check, entry);
      if (key.ancestors) this.dependent.push([id, entry]);
    } catch (error) {
      this.cannotStore(error);
    }
  }

  async close(haveAncestorsChanged: () => Promise<boolean>): Promise<void> {
    try {
      if (this.dependent.length > 0 && (await haveAncestorsChanged())) {
        for (const [id, entry] of this.dependent) await this.backend.dropEntry(id, entry);
      }
      await this.remote?.close();
      await this.backend.close();
    } catch (error) {
      this.cannotStore(error);
    }
  }

  private cannotStore(error: unknown): void {
    if (!this.warned)
      this.options.warn(`cannot write the cache (${causeOf(error)}), so steps will run again next time`);
    this.warned = true;
  }
}

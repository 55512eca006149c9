// Steps' entries in the cache: finding one, putting it in place, and making one.

import path from 'node:path';
import { equal, type Key, listSome, type Receipt, type Stream } from '@orch/core';
import { causeOf, framesOf, Hasher, hasStrayBytes, statOf } from '@orch/files';
import type { Settlement, StepFacts } from '@orch/scheduler';
import { blobsOf, type CacheBackend, type Entry, type EntrySource } from '../cache/backend.js';
import { storedAt } from '../cache/disk.js';
import { filesAmong } from '../cache/outputs.js';
import { getValues, putValues } from '../values/cached-values.js';
import type { Check, Found, ReuseOptions } from './check.js';
import type { Declarations } from './declarations.js';
import { FirstRelease, withoutGained } from './first-release.js';
import { differences, isTraced } from './key-parts.js';
import { digestOf, doneFrom, idOf, type Keys } from './keys.js';
import { type RemoteEntries, UNFETCHED } from './remote-entries.js';
import { linksAmongFolders, restore, writeWanted } from './restore.js';
import { type FileState, NOTHING, type Snapshot } from './snapshots.js';
import { Temporaries } from './temporaries.js';

const REVISION = 2;
const UNRESTORABLE = 'its cache entry was damaged, had lost its files, or could not be restored safely';

const tracedOf = (key: Key): Key =>
  Object.fromEntries(
    Object.keys(key)
      .filter(isTraced)
      .map((part) => [part, key[part]!]),
  );

export class Entries {
  private readonly temporaries: Temporaries;
  private readonly firstRelease: FirstRelease;
  private readonly marked = new Set<string>();
  private warned = false;

  constructor(
    private readonly backend: CacheBackend,
    private readonly keys: Keys,
    private readonly state: FileState,
    private readonly declarations: Declarations,
    private readonly options: ReuseOptions,
    private readonly remote: RemoteEntries | undefined,
  ) {
    this.firstRelease = new FirstRelease(options.state);
    this.temporaries = new Temporaries(options.state.path);
    if (!options.dryRun) this.temporaries.clearUp();
  }

  /** `earlier` is the step's receipt in the run that is being resumed. */
  async find(check: Check, earlier: Receipt | undefined): Promise<Found | undefined> {
    const id = check.tracing?.viewer.id ?? idOf(check.key);
    const findIn = (source: EntrySource): Promise<Found | undefined> => this.findIn(source, id, check, earlier);
    return (
      (await findIn(this.backend)) ?? (await this.ofFirstRelease(check, earlier)) ?? this.remote?.find(check, findIn)
    );
  }

  /** Gives the remote cache the entry that a hit would have had. */
  async offer(check: Check): Promise<void> {
    const hit = this.remote && (await this.findIn(this.backend, idOf(check.key), check, undefined));
    if (hit) await this.remote!.exchange({ ...check, hit });
  }

  /** Resolves to a miss if the step has to run instead. Throws StepFailure if another step owns one of its outputs. */
  async restore(check: Check, replay: (stream: Stream, data: Buffer) => void): Promise<Check> {
    if (check.hit!.remote && !(await this.remote!.fetch(check)))
      return { ...check, hit: undefined, cause: UNRESTORABLE };
    const restored = await this.restoreHere(check, replay);
    if (restored.hit && !this.options.dryRun) await this.remote?.exchange(check);
    return restored;
  }

  private async restoreHere(check: Check, replay: (stream: Stream, data: Buffer) => void): Promise<Check> {
    const { backend, state, temporaries } = this;
    const { dryRun, warn } = this.options;
    const { step } = check;
    const hit = check.hit!;
    const [id, entry] = [hit.id!, hit.entry!];
    const { printed } = entry;
    const miss = (cause: string): Check => ({ ...check, hit: undefined, cause });
    const globs = state.globs(step.job.reuse?.files, 'outputs')?.knowing(Object.keys(entry.outputs));
    const now = await state.snapshotOf(globs, 'outputs');
    this.declarations.checkOwnership(step.position, now.matches);
    try {
      const others = Object.keys(now.entries).filter((name) => !Object.hasOwn(entry.outputs, name));
      const differs = (name: string): boolean => now.entries[name] !== entry.outputs[name];
      const newer = entry.untouched?.find((name) => Object.hasOwn(now.entries, name) && differs(name));
      if (newer) return miss(`${newer} has changed, and it had left that among its outputs as it found it`);
      const hasUnknown = entry.revision === undefined && others.some((name) => isNewlyMatched(name, step));
      if (hasUnknown && Object.keys(entry.outputs).some(differs))
        return miss('its entry is from an earlier release, which left out some of its outputs');
      const accumulates = others.length > 0 && (entry.untouched !== undefined || (await this.accumulates(step)));
      const source = dryRun && hit.remote ? UNFETCHED : backend;
      const blobs = printed ? await source.openBlobs(blobsOf(entry), [printed]) : undefined;
      if (printed && !blobs) return miss(UNRESTORABLE);
      const data = entry.values ? await getValues(entry, this.options.values, backend) : {};
      if (!data) return miss(UNRESTORABLE);
      const keepsOthers = accumulates || hasUnknown;
      const restored = globs
        ? await restore(entry, { globs, now, state, backend: source, temporaries, keepsOthers, dryRun })
        : { outputs: NOTHING, removed: [] };
      if (!restored) return miss(UNRESTORABLE);
      const write = (files: Key, dir: string, first: () => void): Promise<boolean> =>
        this.write(source, entry, files, dir, first);
      const traced = globs || !check.tracing ? true : await check.tracing.restore(entry, write);
      if (traced !== true) return miss(traced || UNRESTORABLE);
      const { outputs, removed } = restored;
      if (removed.length > 0) warn(`${step.name}: reusing it removed ${listSome(removed)} from its outputs`);
      if (!dryRun) {
        if (entry.untouched) await this.markAccumulating(step);
        await backend.touchEntry(id, entry);
        if (blobs) for await (const { stream, data } of framesOf(blobs.read(printed!))) replay(stream, data);
      }
      const receipt = accumulates ? { ...hit.receipt, outputs: outputs.entries } : hit.receipt;
      return { ...check, hit: { ...hit, done: { ...hit.done, ...data }, receipt, outputs } };
    } catch {
      return miss(UNRESTORABLE);
    }
  }

  /** Stores the blobs, and resolves to what then stores the entry. A failure is told once, and fails nothing. */
  async prepare(
    check: Check,
    { done, durationMs }: Settlement,
    receipt: Receipt,
    { entries: outputs }: Snapshot,
    untouched: string[],
  ): Promise<(() => Promise<void>) | undefined> {
    const { exitCode } = done!;
    const dir = check.step.job.reuse?.files?.dir ?? '';
    try {
      const files = filesAmong(outputs, dir);
      const spooled = check.printed?.toFile();
      const printed = spooled && (await new Hasher().hash(spooled, statOf(spooled)!));
      if (printed) files.set(printed, spooled);
      if (!(await this.putBlobs(files, receipt))) return undefined;
      const data = await putValues(done!, this.options.values, this.backend);
      const entry: Entry = {
        revision: REVISION,
        traced: tracedOf(receipt.key),
        outputs,
        untouched: untouched.length > 0 ? untouched : undefined,
        linked: linksAmongFolders(outputs, dir).length > 0 || undefined,
        printed,
        ...data,
        exitCode,
        durationMs,
      };
      if (!check.tracing) return () => this.put(check, entry, receipt);
      check.tracing.draft = entry;
    } catch (error) {
      this.cannotStore(error, receipt);
    }
    return undefined;
  }

  /** Takes files by their digests. If it resolves to false, the receipt says why. */
  async putBlobs(files: ReadonlyMap<string, string>, receipt: Receipt): Promise<boolean> {
    const stored = await this.backend.putBlobs(files).catch((error: unknown) => this.cannotStore(error, receipt));
    if (stored && stored.size < files.size) receipt.notKept = 'its outputs changed while they were being stored';
    return stored?.size === files.size;
  }

  put(check: Check, entry: Entry, receipt: Receipt): Promise<void> {
    return this.backend.putEntry(idOf(check.key), entry).then(
      () => this.remote?.send(check, entry),
      (error: unknown) => this.cannotStore(error, receipt),
    );
  }

  async drop(check: Check, entry: Entry): Promise<void> {
    this.remote?.withdraw(check, entry);
    await this.backend.dropEntry?.(idOf(check.key), entry).catch((error: unknown) => this.cannotStore(error));
  }

  /** Gives a step the entry of its twin, as either may come first the next time. */
  async share(twin: Check, check: Check): Promise<void> {
    const [id, traced] = [idOf(check.key), tracedOf(check.hit!.receipt.key)];
    try {
      if (await this.backend.getEntry(id, traced)) return await this.backend.touchEntry(id, { traced, outputs: {} });
      const entry = await this.backend.getEntry(idOf(twin.key), traced);
      if (entry) await this.backend.putEntry(id, entry);
    } catch (error) {
      this.cannotStore(error);
    }
  }

  /** From now on, reusing the step keeps the files that an entry lacks. The mark is an empty entry. */
  async markAccumulating(step: StepFacts): Promise<void> {
    const [id, mark] = [this.markOf(step), { revision: REVISION, traced: {}, outputs: {} }];
    if (this.marked.has(id)) return;
    this.marked.add(id);
    try {
      await ((await this.backend.getEntry(id, {}))
        ? this.backend.touchEntry(id, mark)
        : this.backend.putEntry(id, mark));
    } catch (error) {
      this.cannotStore(error);
    }
  }

  async close(): Promise<void> {
    await this.remote?.close();
    await this.backend.close().catch((error: unknown) => this.cannotStore(error));
  }

  private async accumulates(step: StepFacts): Promise<boolean> {
    if (step.job.reuse?.cleanOutputs || !(await this.backend.getEntry(this.markOf(step), {}))) return false;
    if (!this.options.dryRun) await this.markAccumulating(step);
    return true;
  }

  /** The instances of a fan-out share it, as their names change with its values. */
  private markOf({ name, job }: StepFacts): string {
    const { file = this.options.file, step = name } = job.reuse?.origin ?? {};
    return digestOf(['accumulates', this.keys.relative(file), step]);
  }

  private async findIn(
    source: EntrySource,
    id: string,
    check: Check,
    earlier: Receipt | undefined,
  ): Promise<Found | undefined> {
    const { tracing, step } = check;
    // Nothing else of a command is traced, so on this machine it has at most one entry.
    const isPlain = !tracing && source === this.backend && step.job.work.kind === 'command';
    for await (const names of isPlain ? [[]] : (tracing?.readSets(source) ?? (await source.readSets(id)))) {
      const entry = await source.getEntry(id, await (tracing?.valuesOf(names) ?? this.keys.traced(names, step)));
      if (!entry) continue;
      const [key, { outputs }] = [isPlain ? check.key : { ...check.key, ...tracedOf(entry.traced) }, entry];
      const asStored = entry.revision || !earlier ? key : withoutGained(key, check.codeState!.gained);
      // Restored to just what the resumed run had, it has not run again.
      const isSame =
        earlier &&
        [key, asStored].some((each) => differences(earlier.key, each).length === 0) &&
        equal(earlier.outputs ?? {}, outputs);
      const generation = isSame ? earlier.generation : this.options.generation;
      return { source: 'cache', done: doneFrom(entry, key), receipt: { key, generation, outputs }, entry, id };
    }
    return undefined;
  }

  private async ofFirstRelease(check: Check, earlier: Receipt | undefined): Promise<Found | undefined> {
    const { gained } = check.codeState!;
    if (gained.size === 0) return undefined;
    const id = idOf(withoutGained(check.key, gained));
    const time = storedAt(this.options.cache!.folder, id);
    const holds = time !== undefined && [...gained.values()].every((file) => this.firstRelease.isOlder(file, time));
    const found = holds ? await this.findIn(this.backend, id, check, earlier) : undefined;
    return found?.entry?.revision ? undefined : found;
  }

  /** Puts some of an entry's outputs in place, after `first`. It does neither unless all their blobs are there. */
  private async write(
    source: Pick<CacheBackend, 'openBlobs'>,
    entry: Entry,
    outputs: Key,
    dir: string,
    first: () => void,
  ): Promise<boolean> {
    const blobs = await source.openBlobs(blobsOf(entry), blobsOf({ outputs }));
    if (!blobs || this.options.dryRun) return blobs !== undefined;
    first();
    const folders = new Set(Object.keys(outputs).map((name) => path.dirname(path.resolve(dir, name))));
    await this.temporaries.during(folders, () => writeWanted(outputs, {}, dir, blobs));
    return true;
  }

  private cannotStore(error: unknown, receipt?: Receipt): undefined {
    if (receipt) receipt.notKept = `the cache could not be written (${causeOf(error)})`;
    if (!this.warned)
      this.options.warn(`cannot write the cache (${causeOf(error)}), so steps will run again next time`);
    this.warned = true;
  }
}

/** Whether the first release's patterns may have passed this output by. */
function isNewlyMatched(name: string, { job }: StepFacts): boolean {
  const patterns = job.reuse!.files!.outputs!;
  const isInPackages = /(^|\/)node_modules(\/|$)/.test(name) && !patterns.some((each) => each.includes('node_modules'));
  return isInPackages || hasStrayBytes(name) || /[[{(]/.test(name) || patterns.some((each) => /\{[^}]*\//.test(each));
}

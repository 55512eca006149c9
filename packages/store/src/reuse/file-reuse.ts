// Reuse of the steps that declare files, or are cached: their files go into their keys, and their outputs are checked.

import path from 'node:path';
import { equal, type Files, type Job, type Key, listSome, type Receipt, StepFailure, type Stream } from '@orch/core';
import { digest, Spool, signatureOf, statOf } from '@orch/files';
import type { Lineage, Recorded, Settlement, StepFacts } from '@orch/scheduler';
import type { CacheBackend, RemoteCache } from '../cache/backend.js';
import type { Before, Check, ReuseOptions } from './check.js';
import { Entries } from './entries.js';
import { partOf } from './key-parts.js';
import { digestOf, type Keys } from './keys.js';
import { LockFiles } from './lock-files.js';
import { inputAndOutput, protectSources } from './output-guards.js';
import { OutputOwners } from './output-owners.js';
import { RemoteEntries } from './remote-entries.js';
import { FileState, type Snapshot, untouched } from './snapshots.js';

export class FileReuse {
  private readonly state: FileState;
  private readonly entries: Entries | undefined;
  private readonly owners = new OutputOwners();
  private readonly lockFiles = new LockFiles();
  /** Inputs that have gone into the keys of their step's dependents. */
  private readonly vouched: { files: Files; entries: Key }[] = [];

  constructor(
    private readonly keys: Keys,
    private readonly options: ReuseOptions,
    backend: CacheBackend | undefined,
    remote: RemoteCache | undefined,
  ) {
    const { state, cache, hasher } = options;
    this.state = new FileState(hasher, [state.path, cache?.folder ?? state.path]);
    const remoteEntries = backend && remote && new RemoteEntries(remote, backend, options);
    this.entries = backend && new Entries(backend, keys, this.state, this.owners, options, remoteEntries);
    state.loadHashes(hasher);
  }

  /** Adds the step's files to its key. Throws StepFailure if its outputs are not its alone. */
  async open(check: Check): Promise<Check> {
    const { step, code } = check;
    const { files, cache, code: scripts } = step.job.reuse!;
    const before = await this.before(files);
    const outputs = this.state.globs(files, 'outputs');
    if (files && outputs) {
      // A later command may run what an earlier one has built.
      const sources = [...code.flatMap((each) => Object.keys(each.files)), scripts?.[0]];
      const existing = sources.flatMap((file) =>
        file && statOf(file) ? [path.resolve(this.options.root, this.keys.relative(file))] : [],
      );
      protectSources(files, this.state, before.inputs, [
        this.options.file,
        files.source ?? this.options.file,
        ...existing,
      ]);
      this.owners.declare(step.position, outputs, files.outputs ?? []);
    }
    for (const pattern of before.inputs.unmatched)
      this.options.warn(`${step.name}: the input ${pattern} matches nothing`);
    const key = await this.keyWith(check.key, step, before);
    return { ...check, key, before, printed: cache && !step.fresh && this.entries ? new Spool() : undefined };
  }

  async refresh(check: Check): Promise<Check> {
    const before = await this.before(check.step.job.reuse!.files);
    const declared = { ...check.key };
    for (const name in check.before!.inputs.entries) delete declared[partOf('input', name)];
    return { ...check, key: await this.keyWith(declared, check.step, before), before };
  }

  async outputs({ job }: StepFacts): Promise<Key> {
    return (await this.state.snapshot(job.reuse?.files, 'outputs')).entries;
  }

  /** `earlier` is its receipt in the run that is being resumed. */
  async lookUp(check: Check, earlier: Receipt | undefined): Promise<Check> {
    const { force, only } = this.options;
    if (!check.printed) return check;
    if (force || only) return { ...check, cause: force ? '--force was given' : '--only was given' };
    return { ...check, hit: await this.entries!.find(check, earlier) };
  }

  async restore(check: Check, replay: (stream: Stream, data: Buffer) => void): Promise<Check> {
    if (await this.entries!.restore(check, replay)) return check;
    return { ...check, hit: undefined, cause: 'its cache entry was damaged, or could not be restored safely' };
  }

  async record(check: Check, settlement: Settlement, given: Receipt): Promise<Recorded & { receipt: Receipt }> {
    const { step } = check;
    const { how, done } = settlement;
    const { files } = step.job.reuse!;
    const receipt = { ...given };
    let { inputs } = check.before!;
    let error: string | undefined;
    let behindLinks: Key | undefined;
    try {
      if (how !== 'cache' && how !== 'resume') {
        inputs = await this.state.snapshot(files, 'inputs');
        const outputs = await this.state.snapshot(files, 'outputs');
        receipt.outputs = outputs.entries;
        behindLinks = await this.behindUsersLinks(check, receipt);
        if (done && how !== 'donetest' && !this.options.dryRun)
          await this.keep(check, settlement, receipt, inputs, outputs);
      }
    } catch (thrown) {
      if (!(thrown instanceof StepFailure)) throw thrown;
      if (done) error = thrown.message;
    } finally {
      check.printed?.discard();
    }
    const hasOutputs = Boolean(files?.outputs?.length);
    if (!hasOutputs) receipt.outputs = undefined;
    let lineage = files
      ? this.descend(step.lineage, files, hasOutputs ? (receipt.outputs ?? {}) : inputs.entries)
      : step.lineage;
    if (behindLinks) lineage = { ...lineage, files: digestOf([lineage.files, behindLinks]) };
    return { receipt, lineage, error };
  }

  async pass(lineage: Lineage, files: Files): Promise<Lineage> {
    const kind = files.outputs?.length ? 'outputs' : 'inputs';
    const { entries } = await this.state.snapshot(files, kind);
    if (kind === 'inputs') this.options.observe?.(files, entries);
    return this.descend(lineage, files, entries);
  }

  async close(): Promise<void> {
    const { dryRun, hasher, state } = this.options;
    await this.entries?.close(() => this.haveVouchedInputsChanged());
    if (dryRun) return;
    try {
      if (hasher.changed) state.saveHashes(hasher);
    } catch {
      // Only speed is lost.
    }
  }

  private async before(files: Files | undefined): Promise<Before> {
    const inputs = await this.state.snapshot(files, 'inputs');
    if (files) this.options.observe?.(files, inputs.entries);
    return { inputs, links: outputLinks(files) };
  }

  private async keyWith(declared: Key, { name, job }: StepFacts, { inputs }: Before): Promise<Key> {
    const key = { ...declared };
    for (const input in inputs.entries) key[partOf('input', input)] = inputs.entries[input]!;
    if (!job.reuse?.cache) return key;
    const { work } = job;
    key.step = digestOf([this.keys.relative(this.options.file), name]);
    key.system = `${process.platform} ${process.arch}`;
    if (work.kind === 'module') key.runtime = await this.options.runtime(work);
    // Its only effect may be on the checkout that it ran in.
    else if (!job.reuse.files?.outputs?.length) key.checkout = digest(this.options.root);
    for (const file of job.reuse.code ?? []) {
      const hash = file && (await this.hashUnlessOutput(file, job));
      if (hash) key[partOf('code', this.keys.relative(file))] = hash;
    }
    for (const file of this.lockFiles.of(work)) {
      const hash = await this.hashUnlessOutput(file, job);
      if (hash) key[partOf('lock', path.basename(file))] = hash;
    }
    return key;
  }

  private async hashUnlessOutput(file: string, { reuse }: Job): Promise<string | undefined> {
    const stats = statOf(file);
    const counts = stats?.isFile() && !this.state.globs(reuse?.files, 'outputs')?.covers(file);
    return counts ? this.options.hasher.hash(file, stats!) : undefined;
  }

  /** Checks what the step made, and stores it if nothing casts doubt on it. Throws StepFailure. */
  private async keep(
    check: Check,
    settlement: Settlement,
    receipt: Receipt,
    inputs: Snapshot,
    outputs: Snapshot,
  ): Promise<void> {
    const { step, code, printed } = check;
    const { how, isSecret } = settlement;
    if (outputs.unmatched.length > 0)
      throw new StepFailure(`its output ${listSome(outputs.unmatched)} matches nothing`);
    this.owners.check(step.position, outputs.matches);
    const inputPaths = new Set(inputs.matches.map((match) => match.path));
    const both = outputs.matches.find((match) => !match.stats.isDirectory() && inputPaths.has(match.path));
    if (both) throw inputAndOutput(both.name);

    const codeFiles = code.flatMap((each) => Object.entries(each.files));
    const codeHasChanged = codeFiles.some(([file, hash]) => this.options.hasher.hashSync(file) !== hash);
    if (!untouched(check.before!.inputs, inputs) || codeHasChanged) receipt.spoiled = true;
    const isForeign = typeof how !== 'string' && how.foreign;
    if (!printed || printed.lossy || receipt.spoiled || isForeign || isSecret || this.options.only) return;
    await this.entries!.store(check, settlement, receipt.key, outputs.entries);
  }

  /** A link that the step did not make leads to its real outputs, which could not be restored through it. */
  private async behindUsersLinks({ step, before }: Check, receipt: Receipt): Promise<Key | undefined> {
    const { files } = step.job.reuse!;
    if (!files || before!.links.size === 0) return undefined;
    const inputs = [...outputLinks(files)].flatMap(([name, is]) => (before!.links.get(name) === is ? [name] : []));
    if (inputs.length === 0) return undefined;
    receipt.spoiled = true;
    receipt.cause = `its output ${listSome(inputs)} is a link that it did not make, so it is not cached`;
    return (await this.state.snapshot({ dir: files.dir, inputs }, 'inputs')).entries;
  }

  /** `entries` are the step's outputs, or its inputs if it declares none. */
  private descend(lineage: Lineage, files: Files, entries: Key): Lineage {
    const hasOutputs = Boolean(files.outputs?.length);
    if (!hasOutputs) this.vouched.push({ files, entries });
    return {
      generation: lineage.generation,
      files: digestOf([lineage.files, entries]),
      made: hasOutputs
        ? { own: { files, outputs: entries }, before: lineage.made ? [lineage.made] : [] }
        : lineage.made,
    };
  }

  /** A dependent may then have read other contents than its key says. Looking once, at the end, keeps it cheap. */
  private async haveVouchedInputsChanged(): Promise<boolean> {
    for (const { files, entries } of this.vouched) {
      if (!equal((await this.state.snapshot(files, 'inputs')).entries, entries)) return true;
    }
    return false;
  }
}

function outputLinks(files: Files | undefined): Map<string, string> {
  const links = new Map<string, string>();
  for (const name of files?.outputs ?? []) {
    const stats = statOf(path.resolve(files!.dir, name), false);
    if (stats?.isSymbolicLink()) links.set(name, signatureOf(stats));
  }
  return links;
}

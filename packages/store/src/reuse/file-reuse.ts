// Reuse of the steps that declare files, or are cached, from their check to their record.

import path from 'node:path';
import { type Files, type Receipt, StepFailure, type Stream, type TraceRequest } from '@orch/core';
import { causeOf, Spool, statOf } from '@orch/files';
import type { Lineage, Recorded, Settlement, StepFacts } from '@orch/scheduler';
import type { CacheBackend, RemoteCache } from '../cache/backend.js';
import type { Declared, TracedReuse } from '../traced/traced-reuse.js';
import { AncestorFiles } from './ancestor-files.js';
import { type Check, ONLY, type ReuseOptions } from './check.js';
import type { CodeFiles } from './code-files.js';
import { Declarations } from './declarations.js';
import { Entries } from './entries.js';
import { FileKeys } from './file-keys.js';
import { differences } from './key-parts.js';
import type { Keys } from './keys.js';
import { protectSources } from './output-guards.js';
import { Recorder } from './recorder.js';
import { RemoteEntries } from './remote-entries.js';
import { removeOutputs } from './restore.js';
import type { Roster } from './roster.js';
import { FileState, type Snapshot } from './snapshots.js';
import { isLaterTwin, Twins } from './twins.js';

export class FileReuse {
  private readonly state: FileState;
  private readonly fileKeys: FileKeys;
  private readonly declarations: Declarations;
  private readonly entries: Entries | undefined;
  private readonly ancestors: AncestorFiles;
  private readonly recorder: Recorder;
  private readonly twins: Twins;
  private traced: Promise<TracedReuse> | undefined;
  /** For traced steps, should any come. */
  private readonly declared: Declared[] = [];

  constructor(
    private readonly keys: Keys,
    codeFiles: CodeFiles,
    private readonly roster: Roster,
    private readonly options: ReuseOptions,
    backend: CacheBackend | undefined,
    remote: RemoteCache | undefined,
  ) {
    const { state, cache, hasher } = options;
    this.state = new FileState(hasher, [state.path, cache?.folder ?? state.path]);
    this.fileKeys = new FileKeys(keys, codeFiles, this.state, options);
    this.declarations = new Declarations((message) => {
      if (options.strict) throw new StepFailure(message);
      options.warn(message);
    });
    const remoteEntries = backend && remote && new RemoteEntries(remote, backend, options);
    this.entries = backend && new Entries(backend, keys, this.state, this.declarations, options, remoteEntries);
    this.ancestors = new AncestorFiles(this.state, this.declarations);
    this.recorder = new Recorder(this.state, this.declarations, this.ancestors, this.entries, options);
    this.twins = new Twins(keys, options.file);
    state.loadHashes(hasher);
  }

  /** Adds the step's files to its key. Throws StepFailure if its outputs are not its alone. */
  async open(declared: Check): Promise<Check> {
    const { step } = declared;
    const { group: twins, waitsFor } = await this.twins.join(declared);
    if (waitsFor) return { ...declared, waitsFor };
    const check = await this.refresh({ ...declared, twins });
    const { files, cache } = step.job.reuse!;
    if (files) this.declare(check, files, check.before!.inputs);
    return { ...check, printed: cache && !step.fresh && this.entries ? new Spool() : undefined };
  }

  async refresh(given: Check): Promise<Check> {
    const check = await this.fileKeys.look(given);
    const { traced, files } = check.step.job.reuse!;
    const isWatched = traced ? !check.step.fresh : this.options.audit && files?.inputs?.length;
    return isWatched ? (await this.tracedReuse()).open(check) : check;
  }

  outputs({ job }: StepFacts): Promise<Snapshot> {
    return this.state.snapshot(job.reuse?.files, 'outputs');
  }

  stampsOf(lineage: Lineage): string {
    return this.ancestors.stampsOf(lineage);
  }

  /** `earlier` is its receipt in the run that is being resumed. */
  async lookUp(check: Check, earlier: Receipt | undefined): Promise<Check> {
    const { force, only, dryRun } = this.options;
    if (check.audited) return { ...check, cause: '--audit was given' };
    const ofTwin = this.twins.find(check);
    if (ofTwin && check.tracing) {
      if (await check.tracing.takeOver(check.twins!.last!.check.tracing!)) return { ...check, hit: ofTwin };
    } else if (ofTwin) {
      const found = { ...check, hit: ofTwin };
      if (!dryRun && !only && !ofTwin.receipt.spoiled) await this.entries?.share(check.twins!.last!.check, found);
      return found;
    }
    if (!check.printed) return check;
    if (force || only) return { ...check, cause: only ? ONLY : '--force was given' };
    return { ...check, hit: await this.entries!.find(check, earlier) };
  }

  /** For a resumed step. */
  async offer(check: Check): Promise<void> {
    if (check.printed && !this.options.dryRun) await this.entries!.offer(check);
  }

  async restore(check: Check, replay: (stream: Stream, data: Buffer) => void): Promise<Check> {
    const { entry } = check.hit!;
    if (!entry) return check;
    if (check.step.job.pretest) {
      const now = await this.refresh({ ...check, hit: undefined });
      if (differences(check.key, now.key).length > 0 || (await now.tracing?.changeFrom(entry)))
        return { ...now, cause: 'a file that it reads changed during its pretest' };
    }
    return this.entries!.restore(check, replay);
  }

  /** Comes before each attempt of a step that has outputs, or is traced. */
  async begin(given: Check): Promise<Check> {
    const trace = await (given.tracing ?? given.audited)?.begin();
    const check = trace ? { ...given, trace } : given;
    const { step, before, printed } = check;
    const { files, cleanOutputs } = step.job.reuse!;
    const globs = this.state.globs(files, 'outputs');
    if (!globs) return check;
    if (!cleanOutputs) {
      if (!printed || before!.outputs) return check;
      return { ...check, before: { ...before!, outputs: (await this.state.walk(globs)).matches } };
    }
    const now = await this.state.snapshotOf(globs, 'outputs');
    this.declarations.checkOwnership(step.position, now.matches);
    const link = await removeOutputs(globs, now).catch((error: NodeJS.ErrnoException) => {
      throw new StepFailure(
        `cannot remove its output ${path.relative(files!.dir, error.path ?? '')}: ${causeOf(error)}`,
      );
    });
    if (link) throw new StepFailure(`"clean_outputs" removes nothing through a link, and ${link} is one`);
    return check;
  }

  async record(check: Check, settlement: Settlement, receipt: Receipt): Promise<Recorded & { receipt: Receipt }> {
    const recorded = await this.recorder.record(check, settlement, receipt);
    const { position: step, job } = check.step;
    if (!check.tracing && settlement.done && receipt.outputs) {
      const declared = {
        step,
        twins: check.twins?.positions ?? [step],
        files: job.reuse!.files!,
        outputs: receipt.outputs,
      };
      if (!this.traced) this.declared.push(declared);
      for (const race of (await this.traced)?.noteDeclared(declared) ?? []) {
        if (this.options.strict) recorded.error ??= race;
        else this.options.warn(race);
      }
    }
    return check.tracing || check.audited ? (await this.traced!).record(check, settlement, recorded) : recorded;
  }

  async traceService(name: string, isForeseen: boolean): Promise<TraceRequest | undefined> {
    return (await (isForeseen ? this.tracedReuse() : this.traced))?.traceService(name, isForeseen);
  }

  async pass(lineage: Lineage, files: Files): Promise<Lineage> {
    const role = files.outputs?.length ? 'outputs' : 'inputs';
    const snapshot = await this.state.snapshot(files, role);
    if (role === 'inputs') this.options.observe?.(files, snapshot.entries);
    return this.ancestors.descend(lineage, { step: undefined, files, role, snapshot });
  }

  /** Resolves to why the run fails, if it does. */
  async close(): Promise<string | undefined> {
    const { dryRun, hasher, state } = this.options;
    const failure = await (await this.traced)?.close();
    await this.ancestors.close();
    this.state.close();
    await this.entries?.close();
    try {
      if (hasher.changed && !dryRun) state.saveHashes(hasher);
    } catch {
      // Only speed is lost.
    }
    return failure;
  }

  private tracedReuse(): Promise<TracedReuse> {
    this.traced ??= import('../traced/traced-reuse.js').then(({ TracedReuse }) => {
      const traced = new TracedReuse(this.keys, this.entries, this.roster, this.options);
      for (const declared of this.declared.splice(0)) traced.noteDeclared(declared);
      return traced;
    });
    return this.traced;
  }

  private declare(check: Check, files: Files, inputs: Snapshot): void {
    const { step, code, twins } = check;
    const { root, file: pipeline, warn } = this.options;
    const positions = twins?.positions ?? [step.position];
    const outputs = this.state.globs(files, 'outputs');
    if (outputs) {
      // A later command may run what an earlier one has built.
      const sources = [...code.flatMap((each) => Object.keys(each.files)), step.job.reuse!.programs?.direct[0]];
      const existing = sources.flatMap((file) =>
        file && statOf(file) ? [path.resolve(root, this.keys.relative(file))] : [],
      );
      protectSources(files, this.state, inputs, [pipeline, files.source ?? pipeline, ...existing]);
    }
    if (isLaterTwin(check)) return;
    if (outputs) this.declarations.declareOutputs(positions, outputs, files.outputs ?? []);
    for (const pattern of inputs.unmatched) warn(`${step.name}: the input ${pattern} matches nothing`);
    for (const role of ['inputs', 'outputs'] as const) {
      if (files[role]?.length && files[role].every((pattern) => pattern.startsWith('!')))
        warn(`${step.name}: its ${role} only exclude, and so match nothing. Put what they exclude from before them.`);
    }
    if (!files.inputs?.length) return;
    this.declarations.declareInputs(positions, this.state.globs(files, 'inputs')!);
    this.declarations.checkInputs(step.position, inputs.matches);
  }
}

// The end of a step with `cache: auto`: judges its trace, looks for races, stores it, and remembers what it left.

import fs from 'node:fs';
import path from 'node:path';
import { encode, equal, type Key, type Receipt } from '@orch/core';
import { digest, realPathOf, statOf } from '@orch/files';
import type { Lineage, Outcome, Recorded, Settlement } from '@orch/scheduler';
import type { Entry } from '../cache/backend.js';
import { filesAmong } from '../cache/outputs.js';
import { type Check, spoil } from '../reuse/check.js';
import { MISSING } from '../reuse/key-parts.js';
import { digestOf } from '../reuse/keys.js';
import type { Call } from './calls.js';
import { gapsIn, hindranceIn, refusalIn } from './doubts.js';
import { filePart, parseFilePart } from './parts.js';
import { isWithin } from './places.js';
import { passedOverIn } from './present-reads.js';
import type { Party } from './races.js';
import type { LastTrace, OwnOutput } from './records.js';
import { writtenBy } from './restore.js';
import type { StepView } from './step-view.js';
import { changedSince, filePartsOf, idOfTrace, type TracedStep } from './traced-step.js';
import { judge, listingsOf, type Verdict } from './verdict.js';

type Ended = Recorded & { receipt: Receipt };

/** What each service that it depends on has done so far, if that is traced. */
type Services = ReadonlyMap<string, readonly Call[] | undefined>;

const isFile = (description: string): boolean => !description.startsWith('folder');
const EMPTY = digest('');

export class TracedOutcome {
  private readonly receipt: Receipt;
  private readonly party: Party;
  private readonly hasOutputs: boolean;

  constructor(
    private readonly tracing: TracedStep,
    private readonly check: Check,
    private readonly ended: Ended,
  ) {
    const { position, job } = check.step;
    this.receipt = ended.receipt;
    this.party = { step: position, twins: check.twins?.positions ?? [position] };
    this.hasOutputs = Boolean(job.reuse?.files?.outputs?.length);
  }

  /** It completes the receipt. */
  async record({ how, done }: Settlement, services: Services): Promise<Ended> {
    const { tracing, receipt } = this;
    const { run } = tracing;
    if (run.options.dryRun && typeof how !== 'string') await tracing.explain();
    if (tracing.reasons.length > 0) receipt.reasons = tracing.reasons;
    let trace: LastTrace | undefined;
    if (how === 'cache') trace = await this.afterHit(this.check.hit!.entry!);
    else if (typeof how === 'string') trace = how === 'donetest' || receipt.trace ? tracing.last : undefined;
    else trace = await this.afterRun(how, done !== undefined, services);
    if (!trace) return this.ended;
    const watched = trace;
    const changed = async (): Promise<[string, string][]> => changedSince(watched, tracing.viewOf(run.freshDisk()));
    run.options.observeTrace?.(this.check.step.name, {
      files: pathsOf(Object.keys(trace.parts), tracing.viewOf(run.disk(0))),
      changed: async () =>
        pathsOf(
          (await changed()).map(([part]) => part),
          tracing.viewOf(run.disk(0)),
        ),
    });
    if (!done) return this.ended;
    if (how !== 'donetest') receipt.trace = idOfTrace(trace);
    if (typeof how === 'string') this.findRaces(trace);
    return { ...this.ended, lineage: this.lineageAfter(trace) };
  }

  private async afterHit(entry: Entry): Promise<LastTrace> {
    const { tracing, check } = this;
    const { run, last, viewer, variables } = tracing;
    const stored = filePartsOf(entry);
    const hasChanged = tracing.hasRestored || this.hasOutputs;
    const view = tracing.viewOf(this.hasOutputs ? run.freshDisk() : run.disk(check.step.readyAt));
    const written = this.hasOutputs ? this.declaredOutputs(entry) : writtenBy(entry);
    let parts = stored;
    if (hasChanged && !run.options.dryRun) {
      parts = { ...stored };
      const isRestored = (part: string): boolean => part === filePart('times') || parseFilePart(part)!.name in written;
      const now = await view.valuesOf(Object.keys(stored));
      for (const part in now) if (isRestored(part)) parts[part] = now[part]!;
    }
    const trace = { id: viewer.id, parts, variables, written, writtenOutside: entry.writtenOutside };
    const isSame = last?.id === trace.id && !last.isPartial && equal(last.parts, parts) && equal(last.written, written);
    if (run.options.dryRun) return trace;
    if (!isSame) this.save(trace, view);
    const kept = new Set(entry.edited);
    const wasThere = new Set(entry.replaced);
    this.own(view, written, kept.size > 0, (name) => (kept.has(name) ? undefined : !wasThere.has(name)));
    return isSame ? last : trace;
  }

  private async afterRun(how: Outcome, isDone: boolean, services: Services): Promise<LastTrace | undefined> {
    const { tracing, check, receipt } = this;
    const { run, viewer, variables } = tracing;
    const { name, job } = check.step;
    const calls = tracing.calls();
    tracing.discardLog();
    if (!calls) return undefined;
    const view = tracing.viewOf(run.freshDisk());
    const hindrance = how.error && how.exitCode !== undefined && hindranceIn(calls, process.getuid?.() === 0);
    if (hindrance) this.ended.error = `${how.error!.message}. ${hindrance}.`;
    const further = [...services.values()].map((each) => each ?? []);
    const gaps = gapsIn(calls);
    for (const [service, theirs] of services) {
      const [gap] = theirs ? gapsIn(theirs, true) : ['it was started for a step that is not traced'];
      if (gap) gaps.push(`its service ${service} was not seen whole: ${gap}`);
    }
    const refusal = refusalIn(calls);
    if (refusal) run.warnOnce(`tracing is not possible here (${refusal}), so steps with "cache: auto" run every time`);
    if (refusal || calls.some(({ operation }) => operation === 'full')) {
      if (!refusal) run.options.warn(`${name} is not stored: ${gaps[0]}`);
      receipt.notKept ??= gaps[0];
      run.records.saveTrace(name, { id: viewer.id, parts: {}, variables, written: {}, isPartial: true });
      return undefined;
    }

    const ignoresNetwork = job.reuse!.traced!.network === true;
    const earlier = run.owners.outputsOf(name);
    const module = job.work.kind === 'module' ? realPathOf(job.work.file) : undefined;
    const verdict = await judge({ calls, further, module, ignoresNetwork, earlier, indexes: tracing.indexes }, view);
    const { effects, left, written, unsettled } = verdict;
    for (const file of effects.transient) run.transient.add(file);
    const origins = new Map(effects.written.map((each) => [run.places.nameOf(each.use.path), each]));
    const hasConsumed = effects.written.some(({ isOwn }) => !isOwn) || effects.unsettled.some((each) => each.isOutside);
    this.own(view, written, hasConsumed, (output) =>
      origins.get(output)?.isOwn === false
        ? undefined
        : (origins.get(output)?.isNew ?? earlier.get(run.places.pathOf(output))?.[2] ?? false),
    );
    const writtenOutside = effects.writtenOutside.length > 0 ? effects.writtenOutside : undefined;
    const isPartial = !isDone || gaps.length > 0 || undefined;
    const trace = { id: viewer.id, parts: left, variables, written, writtenOutside, unsettled, isPartial };
    if (isDone && !this.ended.error) {
      if (services.size > 0) this.party.readers = readersAmong(services, calls, view);
      this.findRaces(trace);
      const { racedFor } = this.party;
      const race = racedFor === undefined ? [] : [`it is in a race for ${racedFor}`];
      const [doubt] = [...gaps, ...race, ...verdict.doubts];
      if (verdict.disturbed !== undefined || racedFor !== undefined) spoil(receipt, doubt!);
      else if (doubt) receipt.notKept ??= doubt;
      else if (tracing.draft) await this.store(tracing.draft, verdict, trace, view);
    }
    this.save(trace, view);
    return trace;
  }

  private save(trace: LastTrace, view: StepView): void {
    const { name, job } = this.check.step;
    const isPartial = trace.isPartial ?? job.reuse!.hasArguments;
    this.tracing.run.records.saveTrace(name, { ...trace, passedOver: passedOverIn(trace.parts, view), isPartial });
  }

  private async store(draft: Entry, verdict: Verdict, trace: LastTrace, view: StepView): Promise<void> {
    const { check, receipt, party, hasOutputs } = this;
    const { run } = this.tracing;
    const entries = run.entries!;
    const { project } = run.places;
    const { effects, written, states } = verdict;
    const names = Object.keys(written);
    const outputs = Object.fromEntries(
      names.flatMap((name) => (written[name] === MISSING ? [] : [[name, written[name]!]])),
    );
    const namesOf = (test: (each: Verdict['effects']['written'][number]) => boolean): string[] | undefined => {
      const found = effects.written.flatMap((each) => (test(each) ? [run.places.nameOf(each.use.path)] : []));
      return found.length > 0 ? found : undefined;
    };
    const base: Entry = {
      ...draft,
      ...(hasOutputs ? {} : { outputs, removed: namesOf(({ use }) => !view.disk.statOf(use.path)) }),
      edited: namesOf(({ isOwn }) => !isOwn),
      replaced: namesOf(({ isOwn, isNew }) => isOwn && !isNew),
      writtenOutside: trace.writtenOutside,
    };
    if (states.length === 0) receipt.notKept ??= verdict.unsettled;
    const files = filesAmong(base.outputs, hasOutputs ? check.step.job.reuse!.files!.dir : project);
    if (states.length === 0 || (!hasOutputs && !(await entries.putBlobs(files, receipt)))) return;
    const paths = [
      ...new Set([project, run.options.root].filter((each) => each === project || !isWithin(each, project))),
    ];
    const said = encode([base.outputs, base.result, base.native, base.changes]);
    const values = (base.values ?? []).map((hash) => run.options.values.files.file(hash));
    const isLocated = paths.some(
      (each) =>
        said.includes(each) ||
        [...files.values(), ...values].some((file) => holds(file, Buffer.from(each))) ||
        values.some((file) => holds(file, inUtf32(each))),
    );
    const located = isLocated ? await view.valuesOf([filePart('project')]) : {};

    const entriesFor = (now: StepView): Entry[] => {
      const listings = listingsOf(effects, now);
      const [unsteady] = [...listings].find(([, value]) => value === undefined) ?? [];
      if (unsteady) receipt.notKept ??= `the list of files in ${parseFilePart(unsteady)!.name} changed while it ran`;
      if (unsteady || party.racedFor !== undefined) return [];
      const seen = Object.fromEntries(listings) as Key;
      Object.assign(trace.parts, seen, located);
      return states.map((state) => ({ ...base, traced: { ...draft.traced, ...state, ...seen, ...located } }));
    };
    const stored = entriesFor(view);
    for (const entry of stored) await entries.put(check, entry, receipt);
    // A step that was still running may have raced with it, or have left what it listed.
    run.atClose.push(async () => {
      const final = entriesFor(this.tracing.viewOf(run.disk(0)));
      if (final.length === stored.length && final.every((entry, i) => equal(entry.traced, stored[i]!.traced))) return;
      for (const entry of stored) await entries.drop(check, entry);
      for (const entry of final) await entries.put(check, entry, receipt);
    });
  }

  /**
   * `isNew` is undefined for a file that is the user's, though the step has edited it. If the step `hasConsumed` such a
   * file, as by moving it, its outputs may be the only copy.
   */
  private own(view: StepView, written: Key, hasConsumed: boolean, isNew: (name: string) => boolean | undefined): void {
    const { owners, places } = this.tracing.run;
    const { name: step } = this.check.step;
    const outputs = new Map<string, OwnOutput>([...owners.outputsOf(step)].filter(([file]) => view.disk.statOf(file)));
    for (const [name, description] of Object.entries(written)) {
      const origin = description === MISSING ? undefined : isNew(name);
      if (origin !== undefined)
        outputs.set(places.pathOf(name), [description, hasConsumed ? '' : view.viewer.id, origin]);
    }
    owners.set(step, outputs);
  }

  private declaredOutputs({ outputs }: Entry): Key {
    const { places } = this.tracing.run;
    const dir = realPathOf(this.check.step.job.reuse!.files!.dir);
    return Object.fromEntries(
      Object.entries(outputs).map(([name, is]) => [places.nameOf(path.resolve(dir, name)), is]),
    );
  }

  private findRaces({ parts, written }: LastTrace): void {
    const { options, races } = this.tracing.run;
    const isLock = (name: string): boolean => /lock[^/]*$/i.test(name) && written[name]!.endsWith(EMPTY);
    const reads = Object.keys(parts)
      .filter((part) => /^(file|kind):/.test(part) && parts[part] !== 'folder')
      .map((part) => part.slice('file:'.length));
    const writes = Object.keys(written).filter((name) => isFile(written[name]!) && !isLock(name));
    const messages = races.add(this.party, reads, writes);
    if (options.strict && messages.length > 0) this.ended.error ??= messages.join('\n');
    else for (const message of messages) options.warn(message);
  }

  /** Its dependents that list their inputs have its outputs in their keys, or what it read if it has none. */
  private lineageAfter({ parts, written }: LastTrace): Lineage {
    const { lineage } = this.ended;
    if (this.hasOutputs) return lineage;
    // What it relied on from an earlier run is as much its output as what it wrote now.
    const isWhole = Object.keys(written).length > 0 && !(filePart('times') in parts);
    const read = isWhole ? [] : Object.entries(parts).filter(([part]) => part.startsWith('file:'));
    const wrote = Object.entries(written).sort();
    return {
      ...lineage,
      files: digestOf([lineage.files, wrote, read.sort()]),
      written: wrote.length > 0 ? digestOf([lineage.written ?? '', wrote]) : lineage.written,
    };
  }
}

/** By name, the project's files that only a service used, and which one. */
function readersAmong(services: Services, own: readonly Call[], { places }: StepView): Map<string, string> {
  const readers = new Map<string, string>();
  const namesIn = (calls: readonly Call[]): string[] =>
    calls.flatMap(({ path: file }) => (places.isInProject(file) ? places.nameOf(file) : []));
  for (const [service, calls] of services) for (const name of namesIn(calls ?? [])) readers.set(name, service);
  for (const name of namesIn(own)) readers.delete(name);
  return readers;
}

/** The project's files among these parts. */
function pathsOf(parts: readonly string[], { places }: StepView): string[] {
  return parts.flatMap((part) => {
    const { kind, name } = parseFilePart(part)!;
    const file = kind === 'file' || kind === 'kind' || kind === 'names' ? places.pathOf(name) : undefined;
    return file !== undefined && places.isInProject(file) ? [file] : [];
  });
}

/** As numpy keeps text. */
const inUtf32 = (text: string): Buffer => Buffer.from(Uint32Array.from(text, (each) => each.codePointAt(0)!).buffer);

/** Whether the bytes are, or may be, anywhere in the file. */
function holds(file: string, sought: Buffer): boolean {
  const chunk = Buffer.allocUnsafe(Math.min(statOf(file)?.size ?? 0, 1 << 20) + 2 * sought.length);
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(file, 'r');
    for (let at = 0; ; at += chunk.length - sought.length) {
      const length = fs.readSync(descriptor, chunk, 0, chunk.length, at);
      if (chunk.subarray(0, length).includes(sought)) return true;
      if (length < chunk.length) return false;
    }
  } catch {
    return true;
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

// The end of a step with `cache: auto`: judges its trace, looks for races, and remembers what it left.

import path from 'node:path';
import { equal, type Key, type Receipt } from '@orch/core';
import { digest, realPathOf } from '@orch/files';
import type { Lineage, Outcome, Recorded, Settlement } from '@orch/scheduler';
import type { Entry } from '../cache/backend.js';
import { type Check, spoil } from '../reuse/check.js';
import { emptyKey, MISSING } from '../reuse/key-parts.js';
import { digestOf } from '../reuse/keys.js';
import type { Call } from './calls.js';
import { gapsIn, hindranceIn, refusalIn } from './doubts.js';
import { filePart, parseFilePart } from './parts.js';
import { givenTo, passedOverIn } from './present-reads.js';
import type { Party } from './races.js';
import type { LastTrace, OwnOutput } from './records.js';
import { writtenBy } from './restore.js';
import type { StepView } from './step-view.js';
import { storeEntries } from './storing.js';
import { changedSince, filePartsOf, idOfTrace, type TracedStep, UNSEEN } from './traced-step.js';
import { judge } from './verdict.js';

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
    if (how === 'cache')
      trace = tracing.left ? this.afterTwin(tracing.left) : await this.afterHit(this.check.hit!.entry!);
    else if (how === 'donetest')
      trace = tracing.last && (await asItIsNow(tracing.last, tracing.viewOf(run.freshDisk())));
    else if (how === 'resume') trace = receipt.trace?.startsWith(UNSEEN) === false ? tracing.last : undefined;
    else trace = await this.afterRun(how, done !== undefined, services);
    if (!trace) return how === 'donetest' ? this.ended : { ...this.ended, lineage: this.lineageUnseen() };
    tracing.left = trace;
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
    if (done && how !== 'donetest') receipt.trace = idOfTrace(trace);
    if (typeof how === 'string') this.findRaces(trace);
    return { ...this.ended, lineage: this.lineageAfter(trace) };
  }

  private afterTwin(trace: LastTrace): LastTrace {
    this.save(trace, this.tracing.viewOf(this.tracing.run.disk(0)));
    return trace;
  }

  private async afterHit(entry: Entry): Promise<LastTrace> {
    const { tracing, check } = this;
    const { run, last, viewer, variables } = tracing;
    const stored = filePartsOf(entry);
    tracing.assume(entry.traced);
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
    if (!isSame || !equal(last.given, this.given)) this.save(trace, view);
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
    tracing.assume(receipt.key);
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
    const { effects, left, unsettled } = verdict;
    // The rules have passed over these.
    const cleaned = job.reuse!.cleanOutputs ? this.declaredOutputs({ outputs: receipt.outputs ?? {} }) : undefined;
    const written = cleaned ? { ...verdict.written, ...cleaned } : verdict.written;
    for (const file of effects.transient) run.transient.add(file);
    const origins = new Map(effects.written.map((each) => [run.places.nameOf(each.use.path), each]));
    this.own(view, written, effects.hasConsumed, (output) =>
      origins.get(output)?.isOwn === false
        ? undefined
        : (origins.get(output)?.isNew ??
          earlier.get(run.places.pathOf(output))?.[2] ??
          cleaned?.[output] !== undefined),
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
      else if (tracing.draft) await storeEntries({ check, receipt, party: this.party, verdict, trace }, view);
    }
    this.save(trace, view);
    return trace;
  }

  private save(trace: LastTrace, view: StepView): void {
    const { name, job } = this.check.step;
    const isPartial = trace.isPartial ?? job.reuse!.hasArguments;
    const passedOver = passedOverIn(trace.parts, view);
    this.tracing.run.records.saveTrace(name, { ...trace, passedOver, given: this.given, isPartial });
  }

  private get given(): LastTrace['given'] {
    const { given } = this.tracing.run.options;
    return given && givenTo(this.receipt.key, given);
  }

  /**
   * `isNew` is undefined for a file that is the user's, though the step has edited it. If the step `hasConsumed` such a
   * file, as by moving it, its outputs may be the only copy.
   */
  private own(view: StepView, written: Key, hasConsumed: boolean, isNew: (name: string) => boolean | undefined): void {
    const { owners, places } = this.tracing.run;
    const { name: step, position } = this.check.step;
    const earlier = owners.outputsOf(step);
    const outputs = new Map<string, OwnOutput>([...earlier].filter(([file]) => view.disk.statOf(file)));
    if (Object.keys(written).some((name) => written[name] === MISSING && !owners.isLeft(places.pathOf(name))))
      owners.keepAncestorsOf(position);
    for (const [name, description] of Object.entries(written)) {
      const origin = description === MISSING ? undefined : isNew(name);
      const file = places.pathOf(name);
      const isKept = hasConsumed || earlier.get(file)?.[1] === '';
      if (origin !== undefined) outputs.set(file, [description, isKept ? '' : view.viewer.owner, origin]);
    }
    owners.set(step, outputs);
  }

  private declaredOutputs({ outputs }: Pick<Entry, 'outputs'>): Key {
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

  /** It may have written anything, so only a resumed run may take its dependents' files for the same. */
  private lineageUnseen(): Lineage {
    const { lineage } = this.ended;
    if (this.hasOutputs) return lineage;
    this.receipt.trace ??= `${UNSEEN}${Date.now()} ${Math.random()}`;
    return { ...lineage, files: digestOf([lineage.files, this.receipt.trace]) };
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

/** For a step that did not run, and whose outputs may have been edited. */
async function asItIsNow(trace: LastTrace, { disk, places }: StepView): Promise<LastTrace> {
  const written = emptyKey();
  for (const name in trace.written) written[name] = await disk.describeOutput(places.pathOf(name));
  return { ...trace, written };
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

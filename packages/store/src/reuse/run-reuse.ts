// Reuse in one run: keys, resuming and receipts. What deals with files is loaded only when a step declares some.

import {
  equal,
  type Files,
  type Job,
  type Key,
  type Receipt,
  type ReuseSource,
  type Stream,
  type TraceRequest,
  type Work,
} from '@orch/core';
import { digest } from '@orch/files';
import type { Awaitable, Lineage, Outcome, Recorded, Reuse, Settlement, StepFacts } from '@orch/scheduler';
import type { Kept } from '../journal/records.js';
import { type Check, ONLY, type ReuseOptions, spoil } from './check.js';
import { CodeFiles, hasCodeFiles } from './code-files.js';
import type { FileReuse } from './file-reuse.js';
import { FirstRelease } from './first-release.js';
import { differences, isTraced, parsePart } from './key-parts.js';
import { type Code, doneFrom, idOf, Keys } from './keys.js';
import { digestOfMade } from './made.js';
import { Roster } from './roster.js';

const INTERACTIVE = 'it is interactive, and so is never cached';
const FRESH = 'it runs every time, as handlers and steps with "cache: false" do';

/** Goes on at once where there is nothing to wait for. */
function then<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export class RunReuse implements Reuse<Check> {
  private readonly keys: Keys;
  private readonly codeFiles: CodeFiles;
  private readonly firstRelease: FirstRelease;
  private readonly roster: Roster;
  private fileReuse: Promise<FileReuse> | undefined;

  constructor(private readonly options: ReuseOptions) {
    this.keys = new Keys(options);
    this.roster = new Roster(options.outline);
    this.codeFiles = new CodeFiles(this.keys, options);
    this.firstRelease = new FirstRelease(options.state);
  }

  check(step: StepFacts): Awaitable<Check> {
    const { job, readyAt } = step;
    this.roster.meet(step);
    const codeOf = (work: Work | undefined): Awaitable<Code>[] =>
      work?.kind === 'module' ? [this.options.code(work.file, readyAt, work.env)] : [];
    const code = job.pretest || job.donetest ? [job.work, job.pretest, job.donetest].flatMap(codeOf) : codeOf(job.work);
    const compiled = code.some((each) => each instanceof Promise) ? Promise.all(code) : (code as Code[]);
    return then(compiled, (ready) => {
      const key = this.keys.declared(step, ready);
      if (step.lineage.files && !this.options.only) key.ancestors = step.lineage.files;
      if (step.lineage.served && job.reuse?.cache && !this.options.only) key.served = step.lineage.served;
      const cause = step.fresh ? FRESH : this.options.only ? ONLY : job.work.interactive ? INTERACTIVE : undefined;
      const check = { step, key, code: ready, cause, startedAt: step.lineage.made && performance.now() };
      if (job.reuse?.files || job.reuse?.cache) return this.checkWithFiles(check);
      return hasCodeFiles(job) ? then(this.withCodeFiles(check), (whole) => this.resumed(whole)) : this.resumed(check);
    });
  }

  recheck(miss: Check): Awaitable<Check> {
    if (miss.before) return this.files().then((files) => files.refresh(miss));
    return miss.codeState ? this.withCodeFiles(miss) : miss;
  }

  begin(miss: Check): Awaitable<Check> {
    const hasWork = miss.tracing || miss.audited || miss.step.job.reuse?.files?.outputs?.length;
    return hasWork ? this.files().then((files) => files.begin(miss)) : miss;
  }

  async restore(hit: Check, replay: (stream: Stream, data: Buffer) => void): Promise<Check> {
    return (await this.files()).restore(hit, replay);
  }

  record(check: Check, settlement: Settlement): Awaitable<Recorded> {
    const { step } = check;
    const recorded = then(
      this.receiptOf(check, settlement.how),
      (receipt): Awaitable<Required<Pick<Recorded, 'receipt'>> & Recorded> =>
        check.before || check.codeState || step.lineage.made
          ? this.recordWithFiles(check, settlement, receipt)
          : { receipt, lineage: step.lineage },
    );
    return then(recorded, (ready) => {
      const { generation } = ready.receipt;
      let { lineage } = ready;
      if (!step.fresh && generation > lineage.generation) lineage = { ...lineage, generation };
      if (step.services?.length && (step.fresh || !step.job.reuse?.cache)) lineage = afterServing(lineage, check.key);
      return lineage === ready.lineage ? ready : { ...ready, lineage };
    });
  }

  async pass(lineage: Lineage, files: Files): Promise<Lineage> {
    return (await this.files()).pass(lineage, files);
  }

  async serve(step: StepFacts): ReturnType<Reuse['serve']> {
    const { ancestors: _, ...key } = (await this.check({ ...step, fresh: true })).key;
    const files = step.job.reuse?.files;
    const lineage = files ? await this.pass(step.lineage, files) : step.lineage;
    const { made, written = '' } = step.lineage;
    return { lineage, digest: idOf(key), identity: digest(idOf(key) + digestOfMade(made) + written) };
  }

  async traceService(name: string, { reuse }: Job): Promise<TraceRequest | undefined> {
    return (await this.files()).traceService(name, reuse?.hasTracedDependents === true);
  }

  join(lineages: readonly Lineage[]): Lineage {
    const first = lineages[0]!;
    if (lineages.every((lineage) => lineage === first)) return first;
    const generation = lineages.reduce((latest, lineage) => Math.max(latest, lineage.generation), 0);
    const before = [...new Set(lineages.flatMap((lineage) => lineage.made ?? []))];
    return {
      generation,
      files: joinDigests(lineages.map(({ files }) => files)) ?? '',
      written: joinDigests(lineages.map(({ written }) => written)),
      served: joinDigests(lineages.map(({ served }) => served)),
      made: before.length > 1 ? { before } : before[0],
    };
  }

  last(name: string): Kept | undefined {
    return this.options.last?.get(name);
  }

  /** Resolves to why the run fails, if it does. */
  async close(): Promise<string | undefined> {
    return (await this.fileReuse)?.close();
  }

  private async checkWithFiles(declared: Check): Promise<Check> {
    const files = await this.files();
    const opened = await files.open(declared);
    if (opened.waitsFor) return opened;
    const check = await this.resumed(opened);
    if (check.hit && this.options.lastIsUnfinished) await files.offer(check);
    return check.hit ? check : files.lookUp(check, this.resumable(check.step)?.receipt);
  }

  private withCodeFiles(check: Check): Awaitable<Check> {
    return then(this.codeFiles.look(check), (codeState) => {
      const key = { ...check.key };
      for (const part in check.codeState?.parts) delete key[part];
      return { ...check, key: Object.assign(key, codeState.parts), codeState };
    });
  }

  private async recordWithFiles(
    check: Check,
    settlement: Settlement,
    given: Receipt,
  ): Promise<Recorded & { receipt: Receipt }> {
    const { step, codeState, before } = check;
    const hasRun = typeof settlement.how !== 'string' && !this.options.dryRun;
    const receipt = { ...given };
    if (hasRun && codeState && !step.fresh) {
      const changed = await this.codeFiles.changed(codeState);
      if (changed) spoil(receipt, `${changed} changed while it ran`);
      // Or else a resumed run would take them for an edit.
      if (!before) receipt.key = { ...receipt.key, ...(await this.codeFiles.made(codeState)) };
    }
    if (!before && !(hasRun && step.lineage.made)) return { receipt, lineage: step.lineage };
    return (await this.files()).record(check, settlement, receipt);
  }

  private resumable({ name }: StepFacts): Kept | undefined {
    return this.options.only ? undefined : this.last(name);
  }

  private resumed(check: Check): Awaitable<Check> {
    const kept = check.step.fresh || check.audited ? undefined : this.resumable(check.step);
    return kept?.receipt ? this.resume(check, kept, kept.receipt) : check;
  }

  private async resume(check: Check, kept: Kept, earlier: Receipt): Promise<Check> {
    const { step } = check;
    const key = { ...check.key, ...(await this.keys.traced(Object.keys(earlier.key).filter(isTraced), step)) };
    if (differences(earlier.key, key).some((part) => this.counts(part, earlier.key, check))) return check;
    if (step.restarted) return { ...check, cause: 'clean-up after the failure may have undone its work' };
    if (earlier.generation < step.lineage.generation) return { ...check, cause: 'an ancestor ran again' };
    if (earlier.stamps && earlier.stamps !== (await this.files()).stampsOf(step.lineage))
      return { ...check, cause: "its ancestors' files have been written since it began" };
    const outputs = check.before && (await (await this.files()).outputs(step));
    if (outputs && !equal(outputs.entries, earlier.outputs ?? {}))
      return { ...check, cause: 'its outputs had changed' };
    if (step.job.work.kind === 'module' && !(await this.options.values.recover([kept.result, kept.changes]))) {
      return { ...check, cause: 'its stored result was missing or damaged' };
    }
    if (check.tracing && !(await check.tracing.isAsLeft(earlier))) return check;
    const { generation, origin, trace } = earlier;
    const receipt = { key, generation, origin, trace, outputs: outputs?.entries };
    return { ...check, hit: { source: 'resume', done: doneFrom(kept, key), receipt, outputs } };
  }

  /** Whether a part that differs from the resumed run's makes the step run again. */
  private counts(part: string, earlier: Key, { key, codeState }: Check): boolean {
    // A project may be moved with its state, and a run under --only does not know its ancestors' files.
    if (part === 'checkout' || ((part === 'ancestors' || part === 'served') && !(part in earlier))) return false;
    const { kind, name } = parsePart(part);
    // Clean-up may have removed a program that an earlier step built, and the step could not run without it.
    if (kind === 'code' && !(part in key) && !('step' in key))
      return !codeState?.seen.some(({ file, hash }) => !hash && this.keys.relative(file) === name);
    if (part in earlier || !codeState?.gained.has(part)) return true;
    return !this.firstRelease.isOlder(codeState.gained.get(part), this.options.lastStartedAt ?? 0);
  }

  private receiptOf({ step, key, cause, hit }: Check, how: ReuseSource | Outcome): Awaitable<Receipt> {
    const { generation } = this.options;
    const { work, donetest } = step.job;
    if (how === 'resume' || how === 'cache') return hit!.receipt;
    if (how === 'donetest') {
      // What a class reads as it tests is not traced, so the extra part makes a resumed run ask it again.
      const tested = donetest?.kind === 'module' ? { ...key, donetest: 'passed' } : key;
      return { key: tested, generation: this.resumable(step)?.receipt?.generation ?? generation, cause };
    }
    if (work.kind === 'command') return { key, generation, cause };
    // Without knowing what a class read, nothing can vouch for its result.
    if (!how.reads) return { key, generation, cause, spoiled: true };
    const traced = this.keys.traced(this.keys.tracedNames(how.reads, step.job), step);
    return then(traced, (parts: Key) => ({ key: { ...key, ...parts }, generation, cause }));
  }

  private files(): Promise<FileReuse> {
    this.fileReuse ??= import('./file-reuse.js').then(async ({ FileReuse }) => {
      const { cache, remote } = this.options;
      const local = await cache?.open();
      return new FileReuse(
        this.keys,
        this.codeFiles,
        this.roster,
        this.options,
        local,
        local && (await remote?.(local)),
      );
    });
    return this.fileReuse;
  }
}

/** What a step puts into a service is not seen, so its own key stands for that. */
function afterServing(lineage: Lineage, { ancestors: _, checkout: __, ...key }: Key): Lineage {
  return { ...lineage, served: digest(`${lineage.served ?? ''}${idOf(key)}`) };
}

/** The same in any order. */
function joinDigests(digests: readonly (string | undefined)[]): string | undefined {
  const distinct = [...new Set(digests)].filter(Boolean).sort();
  return distinct.length > 1 ? digest(distinct.join()) : distinct[0];
}

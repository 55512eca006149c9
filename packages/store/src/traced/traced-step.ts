// One step with `cache: auto`, up to the moment that it runs: its key, finding its entry, and restoring that.
// outcome.ts has what comes after.

import fs from 'node:fs';
import path from 'node:path';
import { equal, type Key, type Receipt, type TraceRequest } from '@orch/core';
import { digest, realPathOf, statOf, textIfThere } from '@orch/files';
import type { StepFacts } from '@orch/scheduler';
import type { Entry, EntrySource } from '../cache/backend.js';
import type { Check } from '../reuse/check.js';
import { differences, isTraced, verbFor } from '../reuse/key-parts.js';
import { digestOf, idOf } from '../reuse/keys.js';
import type { Call } from './calls.js';
import type { DiskView } from './disk-view.js';
import { readCalls } from './log.js';
import { describeFileChange, filePart, parseFilePart } from './parts.js';
import type { LastTrace } from './records.js';
import { carryOut, isEmpty, planRestore, valuesAfter } from './restore.js';
import { ignoreFile } from './rules.js';
import { StepView, type Viewer } from './step-view.js';
import type { TracedRun } from './traced-run.js';
import { declaredBy, folderOf, ignoredBy } from './viewer.js';

const MAX_REASONS = 30;
/** In a receipt, it begins the id that stands for a run which has no trace. */
export const UNSEEN = 'unseen ';

export const idOfTrace = ({ id, parts, written }: LastTrace): string => digest(JSON.stringify([id, parts, written]));

export class TracedStep {
  readonly variables: Key;
  readonly viewer: Viewer;
  /** From the step's last run in this checkout. */
  readonly last: LastTrace | undefined;
  /** What differs from that run, where its key does not show it. */
  reasons: string[] = [];
  /** The parts for git's index, from just before it ran. */
  indexes: Key = {};
  /** Its entry, but for what the trace adds. Absent if anything else keeps it from being stored. */
  draft: Entry | undefined;
  /** From this run, once it or its twin has ended. */
  left: LastTrace | undefined;
  /** Whether a restore has changed anything. */
  hasRestored = false;
  /** The variables that its services inherit. */
  private readonly passedOn: Key | undefined;
  private request: TraceRequest | undefined;

  constructor(
    readonly run: TracedRun,
    readonly step: StepFacts,
  ) {
    const { job, position, name } = step;
    const { work, reuse } = job;
    const ignored = reuse?.traced?.env ?? [];
    const { variables, inherited } = run.variablesFor(work.env, ignored);
    const ofServices = (step.services ?? []).map(({ env }) => run.variablesFor(env, ignored).variables);
    this.passedOn = ofServices.length > 0 ? Object.assign({}, ...ofServices) : undefined;
    this.variables = this.passedOn ? { ...variables, ...this.passedOn } : variables;
    const folder = folderOf(job);
    const [isIgnored, isOutput] = [ignoredBy(job, run.places), declaredBy(job, 'outputs')];
    this.viewer = {
      position,
      id: '',
      owner: '',
      inherited,
      folder,
      searched: run.searchedBy(job, folder),
      // Outputs that are removed before each attempt can tell it nothing.
      isIgnored: reuse?.cleanOutputs && reuse.traced ? (file) => isIgnored(file) || isOutput(file) : isIgnored,
    };
    this.last = run.records.lastTrace(name);
    run.owners.meet(position);
  }

  viewOf(disk: DiskView): StepView {
    return new StepView(disk, this.viewer, this.run);
  }

  /** What it is seen to read takes the place of its scripts and its ancestors' files. */
  withKey(check: Check): Check {
    const { job } = this.step;
    const { origin, traced } = job.reuse!;
    const guessed = (part: string): boolean => part === 'ancestors' || check.codeState?.parts[part] !== undefined;
    const key = Object.fromEntries(Object.entries(check.key).filter(([part]) => !guessed(part)));
    // Twins find each other's entries.
    if (check.twins) key.step = digestOf([this.run.keys.relative(origin!.file), origin!.step]);
    key.tracing = digestOf([this.run.places.nameOf(this.viewer.folder), traced!.files, traced!.network]);
    key.variables = job.work.kind === 'command' ? this.viewer.inherited : digestOf({});
    if (this.passedOn) key.variables = digestOf([key.variables, this.passedOn]);
    this.viewer.id = this.viewer.owner = idOf(key);
    return {
      ...check,
      key,
      codeState: check.codeState && { ...check.codeState, seen: [], gained: new Map() },
      tracing: this,
    };
  }

  /** The last run's comes first, which mostly spares reading the others. */
  async *readSets(source: EntrySource): AsyncGenerator<string[]> {
    const { last, viewer } = this;
    if (last?.id === viewer.id && !last.isPartial && this.step.job.work.kind === 'command')
      yield Object.keys(last.parts);
    yield* await source.readSets(viewer.id);
  }

  async valuesOf(names: readonly string[]): Promise<Key> {
    const others = this.step.job.work.kind === 'command' ? [] : names.filter((name) => !parseFilePart(name));
    const values = others.length > 0 ? await this.run.keys.traced(others, this.step) : {};
    this.assume(values);
    return Object.assign(await this.viewOf(this.run.disk(this.step.readyAt)).valuesOf(names), values);
  }

  /** From now on, it is seen as a class that has read the values among these parts. */
  assume(parts: Key): void {
    if (this.step.job.work.kind === 'command') return;
    const read = Object.entries(parts).filter(([part]) => isTraced(part));
    this.viewer.owner = digestOf([this.viewer.id, read.sort()]);
  }

  /** Whether all is as the run that is being resumed left it. One that could not be traced is resumed like any step. */
  async isAsLeft({ trace, key }: Receipt): Promise<boolean> {
    const { last } = this;
    if (trace === undefined || trace.startsWith(UNSEEN)) return true;
    if (!last || idOfTrace(last) !== trace) return false;
    this.assume(key);
    return holds(last, this.viewOf(this.run.disk(this.step.readyAt)));
  }

  /** Takes the trace and the outputs of its twin in this run as its own, unless something has changed since. */
  async takeOver({ left, viewer, step }: TracedStep): Promise<boolean> {
    const { run } = this;
    if (!left) return false;
    this.viewer.owner = viewer.owner;
    if (run.options.dryRun || !(await holds(left, this.viewOf(run.freshDisk())))) return false;
    run.owners.set(this.step.name, run.owners.outputsOf(step.name));
    this.left = left;
    return true;
  }

  /** For a miss, while the files are still as it found them. */
  async explain(): Promise<void> {
    const { last, variables } = this;
    if (!last) return;
    const countsAll = this.step.job.work.kind === 'command' || this.passedOn || filePart('inherited') in last.parts;
    const reasons = (countsAll ? differences(last.variables, variables) : []).map((name) => {
      const mend = `If it does not matter: ignore: { env: [${name}] }`;
      return `the variable ${name} ${verbFor(last.variables[name], variables[name])}. ${mend}`;
    });
    const view = this.viewOf(this.run.disk(this.step.readyAt));
    const changes = await changedSince(last, view);
    for (const [part, now] of changes) {
      const { kind, name } = parseFilePart(part)!;
      if (kind === 'inherited' || (kind === 'times' && changes.length > 1)) continue;
      const isForeign = kind === 'outside' || kind === 'above';
      const mend = isForeign ? `. If it does not matter: ${ignoreFile(kind === 'above' ? `../${name}` : name)}` : '';
      reasons.push(describeFileChange(part, last.parts[part], now) + mend);
    }
    if (reasons.length === 0 && last.unsettled) reasons.push(last.unsettled);
    this.reasons = reasons.slice(0, MAX_REASONS + 1);
  }

  /**
   * For a step that declares no outputs. `write` puts files in place. Resolves to whether it did, or to why the step
   * has to run instead.
   */
  async restore(
    entry: Entry,
    write: (outputs: Key, dir: string, first: () => void) => Promise<boolean>,
  ): Promise<boolean | string> {
    const { run, step } = this;
    this.assume(entry.traced);
    const hasTests = step.job.pretest !== undefined || step.job.donetest !== undefined;
    const glance = await planRestore(entry, this.viewOf(hasTests ? run.freshDisk() : run.disk(step.readyAt)));
    if (typeof glance === 'string') return glance;
    if (isEmpty(glance)) return true;
    // Files are about to be overwritten, so no edit since the check may be missed.
    const view = this.viewOf(run.freshDisk());
    const change = await this.changeFrom(entry, view);
    if (change) return change;
    const plan = await planRestore(entry, view);
    if (typeof plan === 'string') return plan;
    try {
      const put = (first: () => void): Promise<boolean> => write(plan.write, run.places.project, first);
      if (!(await (run.options.dryRun ? put(() => {}) : carryOut(plan, run.places, put)))) return false;
      if (run.options.dryRun) for (const [part, value] of valuesAfter(plan, run.places)) run.pretended.set(part, value);
      return true;
    } finally {
      this.hasRestored = true;
      run.freshDisk();
    }
  }

  /** In words, the first of the entry's parts that no longer holds. */
  async changeFrom({ traced }: Entry, view = this.viewOf(this.run.freshDisk())): Promise<string | undefined> {
    const now = await view.valuesOf(Object.keys(traced));
    const changed = Object.keys(now).find((part) => now[part] !== traced[part]);
    return changed && describeFileChange(changed, traced[changed], now[changed]);
  }

  /** Before each attempt. All of them share one log, as each builds on what the last has left. */
  async begin(): Promise<TraceRequest> {
    if (this.request) return this.request;
    if (this.step.job.reuse!.traced) await this.explain();
    const { places } = this.run;
    const index = indexOf(places.project);
    if (index)
      this.indexes = await this.viewOf(this.run.freshDisk()).valuesOf([filePart('index', places.nameOf(index))]);
    this.request = { log: this.run.newLog(), project: places.project };
    return this.request;
  }

  /** What has been seen so far. Undefined if no attempt has begun. */
  calls(): Call[] | undefined {
    return this.request && readCalls(this.request.log);
  }

  discardLog(): void {
    if (this.request) fs.rmSync(this.request.log, { force: true });
  }
}

/** The parts of an entry that tracing the files gave. */
export function filePartsOf({ traced }: Entry): Key {
  if (!Object.keys(traced).some(isTraced)) return traced;
  return Object.fromEntries(Object.entries(traced).filter(([part]) => !isTraced(part)));
}

/** Each part that differs, with its present value. */
export async function changedSince({ parts }: LastTrace, view: StepView): Promise<[part: string, now: string][]> {
  const now = await view.valuesOf(Object.keys(parts));
  return equal(now, parts) ? [] : Object.entries(now).filter(([part, value]) => value !== parts[part]);
}

/** Whether what it read, and what it wrote, are as it left them. */
async function holds(trace: LastTrace, view: StepView): Promise<boolean> {
  if ((await changedSince(trace, view)).length > 0) return false;
  for (const [name, description] of Object.entries(trace.written))
    if ((await view.disk.describeOutput(view.places.pathOf(name))) !== description) return false;
  return true;
}

/** In a linked work tree, `.git` is a file that names the folder. */
function indexOf(project: string): string | undefined {
  const git = path.join(project, '.git');
  const stats = statOf(git);
  const named = stats?.isFile() ? /^gitdir: (.*)/.exec(textIfThere(git) ?? '')?.[1] : undefined;
  return stats && path.join(realPathOf(path.resolve(project, named ?? '.git')), 'index');
}

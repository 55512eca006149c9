// Reads journals back.

import fs from 'node:fs';
import path from 'node:path';
import { decode, fromJson, InvalidInput, isFields, type RunEvent, RunState, type StepState } from '@orch/core';
import { displayPath, type Frame, readFrames, readIfThere } from '@orch/files';
import { checkReadable, FORMAT, type RunsFolder } from '../state-folder.js';
import { SPILLED, unspill } from '../values/spilling.js';
import { ValueFiles } from '../values/value-files.js';
import { isAlive } from './owner.js';
import { CONTEXT_FILE, type Header, JOURNAL_FILE, type JournalRecord, type Kept, outputFile } from './records.js';

const NEWLINE = 10;

/** The whole lines, up to the first that is torn or damaged. */
function* recordsOf(bytes: Buffer): Generator<JournalRecord> {
  for (let at = 0, end = bytes.indexOf(NEWLINE); end >= 0; at = end + 1, end = bytes.indexOf(NEWLINE, at)) {
    let record: unknown;
    try {
      record = decode(bytes.toString('utf8', at, end));
    } catch {
      return;
    }
    if (!isFields(record)) return;
    yield record as JournalRecord;
  }
}

function headerOf(bytes: Buffer | undefined): Header | undefined {
  const [first] = bytes ? recordsOf(bytes) : [];
  return first?.type === 'header' ? first : undefined;
}

export function isRunning(runs: RunsFolder, id: string): boolean {
  const bytes = readIfThere(path.join(runs.run(id), JOURNAL_FILE));
  const header = headerOf(bytes);
  return header !== undefined && isAlive(header.owner) && !bytes!.includes('\n{"type":"run-end"');
}

export type LogEvent = Extract<RunEvent, { type: 'log' }>;

export class StoredRun {
  readonly state = new RunState(() => this.startingContext());
  /** The steps that a run continuing this one may reuse, by name. */
  readonly kept = new Map<string, Kept>();
  readonly logs: LogEvent[] = [];
  /** The steps that were on threads where the journal ends. */
  readonly onThreads = new Set<number>();
  readonly notices: Extract<RunEvent, { type: 'notice' }>[] = [];

  private constructor(
    readonly id: string,
    private readonly folder: string,
    readonly header: Header,
    readonly valueFiles: ValueFiles,
  ) {}

  /** Undefined if the run never got as far as its first line. */
  static read(runs: RunsFolder, id: string): StoredRun | undefined {
    const folder = runs.run(id);
    checkReadable(path.join(folder, JOURNAL_FILE));
    const bytes = readIfThere(path.join(folder, JOURNAL_FILE));
    const header = headerOf(bytes);
    if (!bytes || !header) return undefined;
    if (header.format > FORMAT)
      throw new InvalidInput(`${displayPath(folder)} has format ${header.format}, from a newer orch`);
    const run = new StoredRun(id, folder, header, ValueFiles.of(runs, id));
    const loaded = bytes.includes(SPILLED) ? new Map<string, unknown>() : undefined;
    try {
      for (const record of recordsOf(bytes)) run.take(loaded ? unspill(record, run.valueFiles, loaded) : record);
    } catch {
      // A line that is JSON but makes no sense ends the journal, as a torn one does.
    }
    if (run.state.status === 'running' && !isAlive(header.owner)) {
      run.state.status = 'interrupted';
      for (const step of run.state.steps) if (step.status === 'running') step.status = 'cancelled';
    }
    return run;
  }

  /** Newest first, each read only when it is reached. */
  static *all(runs: RunsFolder, before?: string): Generator<StoredRun> {
    checkReadable(runs.path);
    for (const id of runs.ids().reverse()) {
      const run = before === undefined || Number(id) < Number(before) ? StoredRun.read(runs, id) : undefined;
      if (run) yield run;
    }
  }

  /** The values that it was given by a file or a caller, and their stored text. */
  given(): { values: Map<string, unknown>; text: string | undefined } {
    if (!this.header.hasContextFile) return { values: new Map(), text: undefined };
    const file = path.join(this.folder, CONTEXT_FILE);
    try {
      const text = fs.readFileSync(file, 'utf8');
      // A file's own JSON is an object. A caller's values, which may be more than JSON, are a list of pairs.
      const entries = text.startsWith('[')
        ? (decode(text) as [string, unknown][])
        : Object.entries(fromJson(text) as object);
      return { values: new Map(entries), text };
    } catch {
      throw new InvalidInput(`the starting context of run ${this.id} is damaged: ${displayPath(file)}`);
    }
  }

  /** The values of the pipeline's parameters, and of whatever else was given as `key=value`. */
  params(): Map<string, unknown> {
    const { params = [], assignments, context } = this.header;
    const known = new Map([...assignments, ...context]);
    const given = params.every((name) => known.has(name)) ? undefined : this.given().values;
    const names = [...params, ...assignments.map(([name]) => name)];
    return new Map(names.map((name) => [name, known.has(name) ? known.get(name) : given?.get(name)]));
  }

  step(name: string): StepState | undefined {
    return this.state.steps.findLast((step) => step.name === name);
  }

  /** What these steps printed, in order. A step that was resumed has the output of the run in which it ran. */
  *output(steps: readonly StepState[]): Generator<Omit<Frame, 'step'> & { step: StepState }> {
    const byRun = new Map<string, Map<number | undefined, StepState>>();
    for (const step of steps) {
      const origin = step.receipt?.origin ?? { run: this.id, step: step.planned.id };
      byRun.set(origin.run, (byRun.get(origin.run) ?? new Map()).set(origin.step, step));
    }
    for (const [run, wanted] of [...byRun].sort(([a], [b]) => Number(a) - Number(b))) {
      const file = path.join(this.folder, outputFile(run));
      if (!fs.existsSync(file)) continue;
      for (const frame of readFrames(file, (id) => wanted.has(id))) yield { ...frame, step: wanted.get(frame.step)! };
    }
  }

  /** What the pipeline printed outside any step. */
  *ownOutput(): Generator<Frame> {
    const file = path.join(this.folder, outputFile(this.id));
    if (fs.existsSync(file)) yield* readFrames(file, (id) => id === undefined);
  }

  private startingContext(): Map<string, unknown> {
    return new Map([...this.given().values, ...this.header.context]);
  }

  private take(record: JournalRecord): void {
    if (record.type === 'header') return;
    if (record.type === 'carried') {
      const { type: _, name, ...kept } = record;
      this.kept.set(name, kept);
      return;
    }
    this.state.apply(record);
    if (record.type === 'attempt-start' && record.thread) this.onThreads.add(record.step);
    if (record.type === 'attempt-failed' || record.type === 'step-end') this.onThreads.delete(record.step);
    if (record.type === 'log') this.logs.push(record);
    if (record.type === 'notice') this.notices.push(record);
    if (record.type !== 'attempt-start' && record.type !== 'step-end') return;
    const { name, status, result, native, changes, exitCode, receipt, children } = this.state.steps[record.step]!;
    if (status === 'succeeded' && !receipt?.spoiled) {
      const origin = receipt?.origin ?? { run: this.id, step: record.step };
      const partial = record.type === 'step-end' ? record.partial : undefined;
      const hasNatives = children?.some((child) => child.native && child.name.startsWith(`${name}[`));
      // Under --only, it has been kept without its instances.
      const earlier = children ? undefined : this.kept.get(name)?.instances;
      const instances = hasNatives ? children!.map((child) => child.name) : earlier;
      this.kept.set(name, {
        result,
        native,
        changes,
        exitCode,
        receipt: receipt && { ...receipt, origin },
        instances,
        partial,
      });
    } else if (status !== 'blocked' && status !== 'cancelled') this.kept.delete(name);
  }
}

// Writes the journal of one run. A failure to write is reported once, and never fails the run.

import fs from 'node:fs';
import path from 'node:path';
import { encode, InvalidInput, type Listener, type Pipeline, type Progress, type RunEvent } from '@orch/core';
import { causeOf, encodeFrame, errorCode, temporaryName, writeFully } from '@orch/files';
import { FORMAT, type RunsFolder } from '../state-folder.js';
import { spill } from '../values/spilling.js';
import { ValueFiles } from '../values/value-files.js';
import { isRunning } from './history.js';
import { thisProcess } from './owner.js';
import { prune } from './pruning.js';
import { CONTEXT_FILE, type Header, JOURNAL_FILE, type Kept, outputFile } from './records.js';

const MAX_BUFFERED = 1 << 18;
/** A step may report its progress thousands of times a second, and only the latest matters. */
const PROGRESS_EVERY_MS = 2000;

export interface Opening {
  header: Omit<Header, 'type' | 'format' | 'owner' | 'hasContextFile'>;
  /** The JSON text of the context file, or the encoded values that a caller gave. */
  contextText: string | undefined;
  keepRuns?: Pipeline['keepRuns'];
  /** The run that this one continues. With `exclusive`, no other run may have started since. */
  continues?: { id: string; kept: ReadonlyMap<string, Kept>; exclusive: boolean };
}

export class Journal implements Listener {
  readonly id: string;
  private readonly folder: string;
  private readonly values: () => ValueFiles;
  private fd: number | undefined;
  private outputFd: number | undefined;
  private lines = '';
  private frames: Buffer[] = [];
  private buffered = 0;
  /** Whether the buffer holds the end of a step. */
  private urgent = false;
  private readonly keepRuns: Opening['keepRuns'];
  private readonly pruning: NodeJS.Immediate;
  private timer: NodeJS.Immediate | undefined;
  private readonly progress = new Map<number | undefined, Progress>();

  /** Throws if the journal cannot be begun. */
  constructor(
    private readonly runs: RunsFolder,
    { header, contextText, keepRuns, continues }: Opening,
    private readonly warn: (message: string) => void,
  ) {
    this.keepRuns = keepRuns;
    fs.mkdirSync(runs.path, { recursive: true, mode: 0o700 });
    this.id = allocate(runs, continues?.exclusive ? continues.id : undefined);
    this.folder = runs.run(this.id);
    this.values = () => ValueFiles.of(runs, this.id);
    const file = path.join(this.folder, JOURNAL_FILE);
    const temporary = temporaryName(file);
    try {
      if (contextText !== undefined) fs.writeFileSync(path.join(this.folder, CONTEXT_FILE), contextText);
      this.fd = fs.openSync(temporary, 'a');
      const first: Header = {
        type: 'header',
        format: FORMAT,
        owner: thisProcess(),
        hasContextFile: contextText !== undefined,
        ...header,
      };
      this.lines = `${encode(first)}\n`;
      if (continues) this.carry(continues.id, continues.kept);
      writeFully(this.fd, this.lines);
      this.lines = '';
      // Only now does it become the last run, with all that it must not lose.
      fs.renameSync(temporary, file);
    } catch (error) {
      this.release();
      fs.rmSync(this.folder, { recursive: true, force: true });
      throw error;
    }
    // Early too, as a short run has time to spare while its first thread starts.
    this.pruning = setImmediate(() => prune(runs, keepRuns, warn));
  }

  handle(event: RunEvent): void {
    if (event.type === 'progress') {
      if (this.progress.size === 0) setTimeout(() => this.recordProgress(), PROGRESS_EVERY_MS).unref();
      this.progress.set(event.step, event);
      return;
    }
    if (this.progress.size > 0 && event.type !== 'output' && event.type !== 'log') this.recordProgress();
    this.record(event);
  }

  /** Makes every step that has ended survive a kill. There is no fsync, so a power cut may lose the last few. */
  flush(): void {
    if (this.urgent) this.write();
  }

  close(): void {
    this.write();
    this.release();
    clearImmediate(this.pruning);
    prune(this.runs, this.keepRuns);
  }

  private recordProgress(): void {
    for (const event of this.progress.values()) this.record(event);
    this.progress.clear();
  }

  private record(event: RunEvent): void {
    if (this.fd === undefined) return;
    if (event.type === 'output') {
      this.frames.push(encodeFrame({ step: event.step, stream: event.stream, data: event.data }));
      this.buffered += event.data.length;
    } else {
      try {
        const line = encode(spill(event, this.values));
        this.lines += `${line}\n`;
        this.buffered += line.length;
      } catch (error) {
        this.giveUp(error);
      }
      this.urgent ||= event.type === 'step-end';
      if (event.type === 'attempt-start' && event.attempt > 1) {
        // An empty frame parts the output of two attempts.
        this.frames.push(encodeFrame({ step: event.step, stream: 'stdout', data: Buffer.alloc(0) }));
      }
    }
    if (this.buffered > MAX_BUFFERED) this.write();
    else this.timer ??= setImmediate(() => this.write());
  }

  private carry(from: string, kept: ReadonlyMap<string, Kept>): void {
    const origins = new Set<string>();
    this.values().takeAll(ValueFiles.of(this.runs, from));
    for (const [name, step] of kept) {
      this.lines += `${encode(spill({ type: 'carried', name, ...step }, this.values))}\n`;
      if (step.receipt?.origin) origins.add(step.receipt.origin.run);
    }
    // Linked, so that a run's folder is complete in itself and old runs can simply be removed.
    for (const run of origins) {
      const [source, target] = [this.runs.run(from), this.folder].map((folder) =>
        path.join(folder, outputFile(run)),
      ) as [string, string];
      try {
        fs.linkSync(source, target);
      } catch (error) {
        if (errorCode(error) !== 'ENOENT') fs.copyFileSync(source, target);
      }
    }
  }

  private write(): void {
    const { lines, frames, fd } = this;
    clearImmediate(this.timer);
    [this.lines, this.frames, this.buffered, this.urgent, this.timer] = ['', [], 0, false, undefined];
    if (fd === undefined) return;
    try {
      if (frames.length > 0) {
        this.outputFd ??= fs.openSync(path.join(this.folder, outputFile(this.id)), 'a');
        writeFully(this.outputFd, Buffer.concat(frames));
      }
      if (lines) writeFully(fd, lines);
    } catch (error) {
      this.giveUp(error);
    }
  }

  private giveUp(error: unknown): void {
    this.release();
    // The run's own work may need the room more than its logs do.
    if (errorCode(error) === 'ENOSPC') fs.rmSync(path.join(this.folder, outputFile(this.id)), { force: true });
    this.warn(`cannot write the journal (${causeOf(error)}), so the rest of this run cannot be resumed`);
  }

  private release(): void {
    for (const fd of [this.fd, this.outputFd]) if (fd !== undefined) fs.closeSync(fd);
    this.fd = this.outputFd = undefined;
  }
}

/** Making the folder is what takes the number, so two runs never get the same. */
function allocate(runs: RunsFolder, after: string | undefined): string {
  const ids = runs.ids();
  const overtaken = (): InvalidInput =>
    new InvalidInput('another run of this pipeline has just started, so this one cannot resume');
  if (after !== undefined && ids.some((id) => Number(id) > Number(after) && isRunning(runs, id))) throw overtaken();
  for (let number = Number(ids.at(-1) ?? 0) + 1; ; number++) {
    try {
      fs.mkdirSync(runs.run(String(number)), { mode: 0o700 });
      return String(number);
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
      if (after !== undefined) throw overtaken();
    }
  }
}

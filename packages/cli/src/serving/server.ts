// Runs the entries of a schedule when they are due, or each of them once.

import path from 'node:path';
import type { RunHost } from '@orch/api/wiring';
import { remoteCacheFor, startRun } from '@orch/api/wiring';
import { InvalidInput, messageOf, type Pipeline } from '@orch/core';
import { statOf } from '@orch/files';
import { pipesIn } from '@orch/format-piperig/find';
import { Problems } from '@orch/format-piperig/problems';
import { type Entry, readSchedule, type Target } from '@orch/format-piperig/schedule';
import { StepOutput } from '@orch/report';
import { RunLog } from '@orch/report/log-file';
import { systemClock } from '@orch/scheduler';
import { readSource } from '@orch/source';
import { type RunFlags, runHostFor } from '../running/once.js';
import { EXIT, type Terminal } from '../terminal.js';
import { type Log, openLog } from './log.js';
import { Timetable } from './timetable.js';

export interface ServeFlags
  extends Pick<
    RunFlags,
    'jobs' | 'output' | 'logLevel' | 'logFile' | 'stateDir' | 'cacheDir' | 'cacheUrl' | 'cacheWrite' | 'queue'
  > {
  now?: boolean;
}

/** Where `orch serve` and `orch piperig serve` differ. */
export interface ServeStyle {
  overlap: boolean;
  load(host: RunHost, file: string): Promise<Pipeline>;
}

const ANY_FORMAT: ServeStyle = { overlap: false, load: (host, file) => host.load(file) };

export async function serve(terminal: Terminal, file: string, flags: ServeFlags, style = ANY_FORMAT): Promise<number> {
  const entries = readSchedule(readSource(path.resolve(file), 'schedule file'));
  // A URL that cannot be read is refused now, and not at the first tick.
  await remoteCacheFor(flags);
  await checkTargets(entries, runHostFor(terminal, flags), style);
  const server = new Server(terminal, flags, style, openLog(terminal, flags.logLevel, flags.logFile));
  return terminal.interruptible(() => server.stop(), flags.now ? server.runEach(entries) : server.keepTime(entries));
}

/** Throws InvalidInput. */
function filesOf(target: Target): string[] {
  const file = path.resolve(target.path);
  return statOf(file)?.isDirectory() ? pipesIn(file) : [file];
}

/** Finds now, and not in the middle of the night, what could not run. Closes the host. Throws InvalidInput. */
async function checkTargets(entries: readonly Entry[], host: RunHost, { load }: ServeStyle): Promise<void> {
  const problems = new Problems();
  for (const { targets, overrides } of entries) {
    for (const target of targets) {
      const note = (error: unknown): void => problems.addThrown(error, target.location);
      const given = { values: new Map(), assignments: overrides };
      for (const file of problems.collect(() => filesOf(target), target.location) ?? []) {
        await load(host, file)
          .then((pipeline) => pipeline.start(given))
          .catch(note);
      }
    }
  }
  await host.close();
  problems.report();
}

class Server {
  private readonly stopping = new AbortController();
  /** One for each pipeline that is being loaded or run. */
  private readonly active = new Set<{ cancel(): void }>();

  constructor(
    private readonly terminal: Terminal,
    private readonly flags: ServeFlags,
    private readonly style: ServeStyle,
    private readonly log: Log,
  ) {}

  /** The first call lets clean-up steps run. A second ends everything at once. */
  stop(): void {
    if (!this.stopping.signal.aborted) this.log.info({ running: this.active.size }, 'stopping');
    this.stopping.abort();
    for (const activity of this.active) activity.cancel();
  }

  async runEach(entries: readonly Entry[]): Promise<number> {
    const time = Date.now();
    let code: number = EXIT.success;
    for (const entry of entries) {
      if (!this.stopping.signal.aborted && !(await this.runEntry(entry, time))) code = EXIT.failure;
    }
    return this.terminal.interruptedWith ?? code;
  }

  async keepTime(entries: readonly Entry[]): Promise<number> {
    const { log, style, stopping, terminal } = this;
    log.info({ entries: entries.length, pid: process.pid }, 'serving');
    const timetable = new Timetable(entries, {
      clocks: { calendar: { ...systemClock, now: Date.now }, elapsed: systemClock },
      overlap: style.overlap,
      run: (entry, time) => this.runEntry(entry, time),
      onSkip: ({ name }) => log.warn({ entry: name }, 'tick skipped, as the entry is still running'),
      onNext({ name }, time) {
        if (time === undefined) log.warn({ entry: name }, 'entry is never due');
        else log.info({ entry: name, due: new Date(time).toISOString() }, 'entry scheduled');
      },
    });
    await new Promise((resolve) => stopping.signal.addEventListener('abort', resolve));
    await timetable.stop();
    log.info('stopped');
    // A signal is how a daemon is meant to end. Losing its output is not.
    return terminal.interruptedWith === EXIT.failure ? EXIT.failure : EXIT.success;
  }

  /** Runs its pipelines in turn, up to the first that does not succeed. Resolves to whether all did. */
  private async runEntry(entry: Entry, time: number): Promise<boolean> {
    const log = this.log.child({ entry: entry.name });
    try {
      for (const target of entry.targets) {
        for (const file of filesOf(target)) if (!(await this.runFile(file, entry, time, log))) return false;
      }
      return true;
    } catch (error) {
      const stack = error instanceof Error && !(error instanceof InvalidInput) ? error.stack : undefined;
      if (!this.stopping.signal.aborted) log.error({ error: { message: messageOf(error), stack } }, 'cannot start');
      return false;
    }
  }

  /** Each run has a host of its own, so it sees every edit and leaves nothing behind. */
  private async runFile(file: string, entry: Entry, time: number, log: Log): Promise<boolean> {
    const { terminal, flags, active, stopping } = this;
    if (stopping.signal.aborted) return false;
    const host = runHostFor(terminal, flags);
    // Until it runs, closing is what ends a TypeScript pipeline that is slow to load.
    const activity = { cancel: (): void => void host.close() };
    active.add(activity);
    try {
      const pipeline = await this.style.load(host, file);
      if (flags.queue) await host.connect(flags.queue, pipeline);
      if (stopping.signal.aborted) return false;
      const styles = { stdout: terminal.style('stdout'), stderr: terminal.style('stderr') };
      const listeners = [new StepOutput(terminal.screen, flags.output, styles), new RunLog(log)];
      const { stateDir, cacheDir, cacheUrl, cacheWrite } = flags;
      const request = { assignments: entry.overrides, startedAt: time, stateDir, cacheDir, cacheUrl, cacheWrite };
      const run = await startRun(host, pipeline, request, listeners);
      activity.cancel = () => run.cancel();
      return (await run.ended).status === 'succeeded';
    } finally {
      active.delete(activity);
      await host.close();
    }
  }
}

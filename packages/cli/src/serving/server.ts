// Runs the entries of a schedule when they are due, or each of them once.

import path from 'node:path';
import { type RunHost, remoteCacheFor, stateFolderFor } from '@orch/api/wiring';
import { Problems } from '@orch/format-piperig/problems';
import { type Entry, readSchedule } from '@orch/format-piperig/schedule';
import { systemClock } from '@orch/scheduler';
import { readSource } from '@orch/source';
import { runHostFor } from '../running/once.js';
import { EXIT, type Terminal } from '../terminal.js';
import { openLog } from './log.js';
import { TickFile } from './tick-file.js';
import { filesOf, givenTo, type ServeFlags, type ServeStyle, type Serving, TickRun } from './tick-run.js';
import { MAX_COUNTED, Timetable } from './timetable.js';

export type { ServeFlags };

const ANY_FORMAT: ServeStyle = { overlap: false, resolvesTimes: true, load: (host, file) => host.load(file) };

const shown = (time: number): string => new Date(time).toISOString();

export async function serve(terminal: Terminal, file: string, flags: ServeFlags, style = ANY_FORMAT): Promise<number> {
  const schedule = path.resolve(file);
  const entries = readSchedule(readSource(schedule, 'schedule file'));
  // A URL that cannot be read is refused now, and not at the first tick.
  await remoteCacheFor(flags);
  await checkTargets(entries, runHostFor(terminal, flags), style);
  const server = new Server({ terminal, flags, style, log: openLog(terminal, flags.logLevel, flags.logFile) });
  const serving = flags.now ? server.runEach(entries) : server.keepTime(schedule, entries);
  return terminal.interruptible(() => server.stop(), serving);
}

/** Finds now, and not in the middle of the night, what could not run. Closes the host. Throws InvalidInput. */
async function checkTargets(entries: readonly Entry[], host: RunHost, style: ServeStyle): Promise<void> {
  const problems = new Problems();
  for (const entry of entries) {
    for (const target of [...entry.targets, ...entry.onFailure]) {
      const note = (error: unknown): void => problems.addThrown(error, target.location);
      const failures = entry.onFailure.includes(target) ? [] : undefined;
      for (const file of problems.collect(() => filesOf(target), target.location) ?? []) {
        await style
          .load(host, file)
          .then((pipeline) => pipeline.start(givenTo(entry, Date.now(), style, failures)))
          .catch(note);
      }
    }
  }
  await host.close();
  problems.report();
}

class Server {
  private readonly stopping = new AbortController();
  private readonly active = new Set<TickRun>();

  constructor(private readonly serving: Serving) {}

  /** The first call lets clean-up steps run. A second ends everything at once. */
  stop(): void {
    if (!this.stopping.signal.aborted) this.serving.log.info({ running: this.active.size }, 'stopping');
    this.stopping.abort();
    for (const tick of this.active) tick.stop();
  }

  async runEach(entries: readonly Entry[]): Promise<number> {
    const time = Date.now();
    let code: number = EXIT.success;
    for (const entry of entries) {
      if (!this.stopping.signal.aborted && !(await this.runTick(entry, time))) code = EXIT.failure;
    }
    return this.serving.terminal.interruptedWith ?? code;
  }

  async keepTime(schedule: string, entries: readonly Entry[]): Promise<number> {
    const { log, style, terminal, flags } = this.serving;
    const ticks = new TickFile(stateFolderFor(process.cwd(), flags), schedule, entries, log);
    log.info({ entries: entries.length, pid: process.pid }, 'serving');
    const timetable = new Timetable(entries, {
      clocks: { calendar: { ...systemClock, now: Date.now }, elapsed: systemClock },
      overlap: style.overlap,
      load: (entry) => ticks.load(entry),
      save: (entry, record) => ticks.save(entry, record),
      run: (entry, time, finish) => this.runTick(entry, time, finish),
      onSkip: ({ name }) => log.warn({ entry: name }, 'tick skipped, as the entry is still running'),
      onMissed({ name }, lost, late) {
        const about = (times: readonly number[]): object => ({
          entry: name,
          count: Math.min(times.length, MAX_COUNTED),
          more: times.length > MAX_COUNTED || undefined,
          first: shown(times[0]!),
        });
        if (lost.length > 0) log.warn(about(lost), 'ticks missed, and not made up for');
        if (late.length > 0) log.warn(about(late), 'ticks missed, and catching up');
      },
      onNext({ name }, time) {
        if (time === undefined) log.warn({ entry: name }, 'entry is never due');
        else log.info({ entry: name, due: shown(time) }, 'entry scheduled');
      },
    });
    await new Promise((resolve) => this.stopping.signal.addEventListener('abort', resolve));
    await timetable.stop();
    log.info('stopped');
    // A signal is how a daemon is meant to end. Losing its output is not.
    return terminal.interruptedWith === EXIT.failure ? EXIT.failure : EXIT.success;
  }

  private runTick(entry: Entry, time: number, finish?: () => void): Promise<boolean> {
    const tick = new TickRun(this.serving, entry, time, finish);
    this.active.add(tick);
    return tick.run().finally(() => this.active.delete(tick));
  }
}

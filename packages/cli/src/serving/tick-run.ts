// One tick of one entry: its pipelines in turn, within its time limit, and then its alerts if it has failed.

import path from 'node:path';
import { type RunHost, startRun } from '@orch/api/wiring';
import {
  encode,
  type Failure,
  formatDuration,
  type Given,
  InvalidInput,
  type Listener,
  messageOf,
  type Pipeline,
  resolveTime,
} from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { pipesIn } from '@orch/format-piperig/find';
import type { Entry, Target } from '@orch/format-piperig/schedule';
import { StepOutput } from '@orch/report';
import { RunLog } from '@orch/report/log-file';
import { systemClock } from '@orch/scheduler';
import { type RunFlags, runHostFor } from '../running/once.js';
import type { Terminal } from '../terminal.js';
import type { Log } from './log.js';

/** A value such as `30s` or `7d` is more likely a duration than a time to come. */
const RELATIVE_TIME = /^([+-]|0\D)/;

export interface ServeFlags
  extends Pick<
    RunFlags,
    | 'jobs'
    | 'memory'
    | 'output'
    | 'logLevel'
    | 'logFile'
    | 'stateDir'
    | 'cacheDir'
    | 'cacheUrl'
    | 'cacheWrite'
    | 'queue'
  > {
  now?: boolean;
}

/** Where `orch serve` and `orch piperig serve` differ. */
export interface ServeStyle {
  overlap: boolean;
  /** Whether `-1d` in an entry's `with` is a date. */
  resolvesTimes?: boolean;
  load(host: RunHost, file: string): Promise<Pipeline>;
}

export interface Serving {
  terminal: Terminal;
  flags: ServeFlags;
  style: ServeStyle;
  log: Log;
}

/** Throws InvalidInput. */
export function filesOf(target: Target): string[] {
  const file = path.resolve(target.path);
  return statOf(file)?.isDirectory() ? pipesIn(file) : [file];
}

/** What a pipeline of the entry starts with. An alert is given `failures`. */
export function givenTo({ overrides }: Entry, time: number, style: ServeStyle, failures?: readonly Failure[]): Given {
  const resolved = (text: string): string =>
    (style.resolvesTimes && RELATIVE_TIME.test(text) && resolveTime(text, time)) || text;
  return {
    values: new Map(failures && [['failures', failures]]),
    assignments: new Map([...overrides].map(([key, text]) => [key, resolved(text)])),
  };
}

function failureOf(file: string, message: string): Failure {
  return { step: displayPath(path.resolve(file)), error: { message }, output: '' };
}

export class TickRun {
  private readonly log: Log;
  private stopped = false;
  private timedOut = false;
  /** Of the pipeline that is being loaded or run. A second call ends its clean-up too. */
  private cancel: (() => void) | undefined;

  /** `finish` is called as soon as nothing of the tick is left to run. */
  constructor(
    private readonly serving: Serving,
    private readonly entry: Entry,
    private readonly time: number,
    private readonly finish?: () => void,
  ) {
    this.log = serving.log.child({ entry: entry.name });
  }

  stop(): void {
    this.stopped = true;
    this.cancel?.();
  }

  /** Resolves to whether all its pipelines succeeded. */
  async run(): Promise<boolean> {
    const failures = await this.limited(() => this.runTargets(this.entry.targets));
    for (const alert of failures.length > 0 ? this.entry.onFailure : []) {
      if (!this.stopped) await this.limited(() => this.runTargets([alert], failures));
    }
    return failures.length === 0;
  }

  /** The clean-up after a timeout gets as long again. */
  private async limited(work: () => Promise<Failure[]>): Promise<Failure[]> {
    const { timeoutMs } = this.entry;
    if (timeoutMs === undefined) return work();
    this.timedOut = false;
    let cancelTimer = systemClock.after(timeoutMs, () => {
      this.timedOut = true;
      this.log.error({ timeoutMs }, 'tick timed out');
      this.cancel?.();
      cancelTimer = systemClock.after(timeoutMs, () => this.cancel?.());
    });
    return work().finally(() => cancelTimer());
  }

  /** Goes up to the first pipeline that does not succeed, and gives what failed. */
  private async runTargets(targets: readonly Target[], alertOf?: readonly Failure[]): Promise<Failure[]> {
    const given = givenTo(this.entry, this.time, this.serving.style, alertOf);
    let file = '';
    try {
      for (const target of targets) {
        file = target.path;
        const files = filesOf(target);
        for (file of files) {
          const isLast = target === targets.at(-1) && file === files.at(-1);
          const failures = await this.runFile(file, given, alertOf ? [] : [this.finisher(isLast)]);
          if (failures.length > 0) return failures;
        }
      }
      return [];
    } catch (error) {
      if (this.stopped || this.timedOut) return [this.cutShort(file)];
      const stack = error instanceof Error && !(error instanceof InvalidInput) ? error.stack : undefined;
      this.log.error({ error: { message: messageOf(error), stack } }, 'cannot start');
      return [failureOf(file, messageOf(error))];
    }
  }

  /** A run's threads take a while to end, and a kill meanwhile must not have it run again. */
  private finisher(isLast: boolean): Listener {
    const hasAlerts = this.entry.onFailure.length > 0;
    return {
      handle: (event) => {
        if (event.type !== 'run-end') return;
        if (event.status === 'succeeded' ? isLast : event.status === 'failed' && !hasAlerts) this.finish?.();
      },
    };
  }

  private cutShort(file: string): Failure {
    return failureOf(file, this.timedOut ? `timed out after ${formatDuration(this.entry.timeoutMs!)}` : 'cancelled');
  }

  /** Each run has a host of its own, so it sees every edit and leaves nothing behind. */
  private async runFile(file: string, { values, assignments }: Given, first: Listener[]): Promise<Failure[]> {
    const { terminal, flags, style } = this.serving;
    if (this.stopped || this.timedOut) return [this.cutShort(file)];
    const host = runHostFor(terminal, flags);
    // Until it runs, closing is what ends a TypeScript pipeline that is slow to load.
    this.cancel = () => void host.close();
    try {
      const pipeline = await style.load(host, file);
      if (flags.queue) await host.connect(flags.queue, pipeline);
      if (this.stopped || this.timedOut) return [this.cutShort(file)];
      const styles = { stdout: terminal.style('stdout'), stderr: terminal.style('stderr') };
      const listeners = [...first, new StepOutput(terminal.screen, flags.output, styles), new RunLog(this.log)];
      const { stateDir, cacheDir, cacheUrl, cacheWrite } = flags;
      const context = values.size > 0 ? { values, text: encode([...values]) } : undefined;
      const request = { context, assignments, startedAt: this.time, stateDir, cacheDir, cacheUrl, cacheWrite };
      const run = await startRun(host, pipeline, request, listeners);
      this.cancel = () => run.cancel();
      if (this.stopped || this.timedOut) run.cancel();
      const { status, error } = await run.ended;
      if (status === 'succeeded') return [];
      const failures = run.failures();
      if (status === 'interrupted') return [this.cutShort(file), ...failures];
      return failures.length > 0 ? failures : [failureOf(file, error?.message ?? 'failed')];
    } finally {
      this.cancel = undefined;
      await host.close();
    }
  }
}

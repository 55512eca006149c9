// What all the plans of one run share.

import { type Fields, maskEvent, type Pipeline, type RunEvent, Secrets, type Stream } from '@orch/core';
import type { Clock } from './clock.js';
import { Dispatcher } from './dispatcher.js';
import type { Executor, RemoteExecutor } from './executor.js';
import { OutputStream } from './output.js';
import type { Store, Ticket } from './store.js';

export interface RunSettings {
  jobs: number;
  executor: Executor;
  /** Takes all the work that need not stay on this machine. */
  remote?: RemoteExecutor;
  store: Store;
  clock: Clock;
  emit(event: RunEvent): void;
  /** When the run first started, if it is being resumed. */
  startedAt?: number;
  secrets?: Secrets;
  phased?: boolean;
  failFast?: boolean;
  strict?: boolean;
  /** No donetest beforehand. */
  force?: boolean;
  /** Nothing runs. A step that would run ends as succeeded, with no result. */
  dryRun?: boolean;
  /** Run these steps and their ancestors. */
  targets?: readonly string[];
  /** The targets' ancestors do not run, and keep the last run's values. */
  only?: boolean;
}

export class Session {
  readonly dispatcher: Dispatcher;
  readonly secrets: Secrets;
  readonly startedAt: number;
  /** Streams that may still get output from something left running. */
  readonly lateStreams = new Set<OutputStream>();
  stepCount = 0;
  /** Steps whose instances count toward the limit in their place. */
  fanOuts = 0;
  fatalRaces = 0;
  /** Pipelines that have been nested past the limit. Each further try could take as long to fail. */
  readonly endless = new Set<string>();
  /** The pipelines that make secrets from context values. */
  readonly secretMakers = new Set<Pipeline>();

  constructor(readonly settings: RunSettings) {
    this.dispatcher = new Dispatcher(settings.jobs, settings.clock, settings.remote);
    this.secrets = settings.secrets ?? new Secrets();
    this.startedAt = settings.startedAt ?? settings.clock.now();
  }

  now(): number {
    return this.settings.clock.now();
  }

  emit(event: RunEvent): void {
    this.settings.emit(maskEvent(event, this.secrets));
  }

  /** Call before the values are stored or shown. */
  findSecrets(values: Fields): void {
    for (const pipeline of this.secretMakers)
      for (const secret of pipeline.secretsIn!(values)) this.secrets.add(secret);
  }

  warn(message: string): void {
    this.emit({ type: 'notice', level: 'warn', message });
  }
}

/** The two output streams of an attempt or a flow. */
export class Printer {
  private readonly streams: Partial<Record<Stream, OutputStream>> = {};
  private ended = false;

  constructor(
    private readonly session: Session,
    private readonly step: number | undefined,
    readonly filter?: (stream: Stream, lines: Buffer) => Buffer | string | undefined,
    private readonly ticket?: Ticket,
  ) {}

  write(stream: Stream, data: Buffer): void {
    const { session, step, filter } = this;
    this.streams[stream] ??= new OutputStream(session.secrets, filter?.bind(null, stream), (lines) => {
      if (!this.ended) this.ticket?.output(stream, lines);
      session.emit({ type: 'output', step, stream, data: lines });
    });
    this.streams[stream].write(data);
    if (this.ended) session.lateStreams.add(this.streams[stream]);
  }

  /** Lets unfinished lines out, unless one could hold the first part of a secret. */
  prompt(): void {
    if (this.session.secrets.any) return;
    this.streams.stdout?.flush();
    this.streams.stderr?.flush();
  }

  end(): void {
    this.streams.stdout?.flush();
    this.streams.stderr?.flush();
    this.ended = true;
  }
}

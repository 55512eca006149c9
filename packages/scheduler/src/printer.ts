import type { Stream } from '@orch/core';
import { OutputStream } from './output.js';
import type { Checked } from './reuse.js';
import type { RunScope } from './run-scope.js';

/** The two output streams of an attempt or a flow. */
export class Printer {
  private readonly streams: Partial<Record<Stream, OutputStream>> = {};
  private ended = false;

  constructor(
    private readonly run: RunScope,
    private readonly step: number | undefined,
    readonly filter?: (stream: Stream, lines: Buffer) => Buffer | string | undefined,
    private readonly kept?: Checked['printed'],
  ) {}

  write(stream: Stream, data: Buffer): void {
    const { run, step, filter } = this;
    this.streams[stream] ??= new OutputStream(run.secrets, filter?.bind(null, stream), (lines) => {
      if (!this.ended) this.kept?.write(stream, lines);
      run.emit({ type: 'output', step, stream, data: lines });
    });
    this.streams[stream].write(data);
    if (this.ended) run.lateStreams.add(this.streams[stream]);
  }

  /** Lets unfinished lines out, unless one could hold the first part of a secret. */
  prompt(): void {
    if (this.run.secrets.any) return;
    this.streams.stdout?.flush();
    this.streams.stderr?.flush();
  }

  end(): void {
    this.streams.stdout?.flush();
    this.streams.stderr?.flush();
    this.ended = true;
  }
}

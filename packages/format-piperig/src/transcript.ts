// Keeps what the latest attempt of a job printed, for its hook.

import type { Job, Stream } from '@orch/core';

/** Of each stream. A hook gets the end of anything longer. */
const MAX_KEPT_BYTES = 64 << 20;
const NEWLINE = 10;

export class Transcript {
  private attempt = 0;
  private streams = { stdout: new Tail(), stderr: new Tail() };

  /** The same job, with its output kept here before its own filter sees it. */
  record(job: Job): Job {
    const filter = (stream: Stream, lines: Buffer, attempt: number): Buffer | string | undefined => {
      this.begin(attempt);
      if (attempt === this.attempt) this.streams[stream].add(lines);
      return job.filter ? job.filter(stream, lines, attempt) : lines;
    };
    return { ...job, filter };
  }

  /** Its standard output, and then its standard error. */
  of(attempt: number): Buffer {
    this.begin(attempt);
    return Buffer.concat([...this.streams.stdout.lines(), ...this.streams.stderr.lines()]);
  }

  private begin(attempt: number): void {
    if (attempt <= this.attempt) return;
    this.attempt = attempt;
    this.streams = { stdout: new Tail(), stderr: new Tail() };
  }
}

class Tail {
  private readonly pieces: Buffer[] = [];
  private bytes = 0;

  add(piece: Buffer): void {
    this.pieces.push(piece);
    this.bytes += piece.length;
    while (this.bytes > MAX_KEPT_BYTES) this.bytes -= this.pieces.shift()!.length;
  }

  /** With the last line ended. */
  lines(): Buffer[] {
    const isOpen = this.pieces.length > 0 && this.pieces.at(-1)!.at(-1) !== NEWLINE;
    return isOpen ? [...this.pieces, Buffer.of(NEWLINE)] : this.pieces;
  }
}

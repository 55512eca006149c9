// Standard output and error. Writes are gathered for one turn of the event loop, and keep their order across the two.
// A terminal may have a footer, which stays below all that is written.

import fs from 'node:fs';
import type { Stream } from '@orch/core';
import { Spool, writeFully } from '@orch/files';
import { ERASE } from './overlay.js';

const FD = { stdout: 1, stderr: 2 } as const;
const MAX_PENDING_BYTES = 1 << 16;
const NEWLINE = 10;
/** How long writes are gathered above a footer, which each batch draws again, and when nothing waits for them. */
const BATCH_MS = 30;

export class Screen {
  /** Called when a stream cannot be written any more, as when its reader has left. */
  onBroken: ((stream: Stream, error: unknown) => void) | undefined;
  /** Applied to what orch itself says, where whatever reads standard error might take that for commands. */
  quote: ((text: string) => string) | undefined;
  private pending: Buffer[] = [];
  private pendingBytes = 0;
  private pendingStream: Stream = 'stdout';
  private immediate: NodeJS.Immediate | undefined;
  private timer: NodeJS.Timeout | undefined;
  private footer: (() => string) | undefined;
  private footerShown = false;
  private readonly broken = new Set<Stream>();
  /** Who left a line unfinished on each stream. */
  private readonly unfinished = new Map<Stream, unknown>();
  private held: Spool | undefined;
  private merged: boolean | undefined;

  isTerminal(stream: Stream): boolean {
    // Cheaper than process.stdout, which loads the network stack when it is a pipe.
    try {
      return fs.fstatSync(FD[stream]).isCharacterDevice() && process[stream].isTTY === true;
    } catch {
      return false;
    }
  }

  /** A line that another `writer` left unfinished is ended first. */
  write(stream: Stream, data: string | Buffer, writer: unknown = 'orch'): void {
    this.add(stream, data, writer);
    if (this.footer === undefined) this.immediate ??= setImmediate(() => this.flush());
    else this.timer ??= setTimeout(() => this.flush(), BATCH_MS);
  }

  /** For lines that may come by the thousand in a second, and are not worth a system call each. */
  sayUnhurried(text: string): void {
    this.add('stderr', text, 'orch');
    this.timer ??= setTimeout(() => this.flush(), BATCH_MS);
  }

  /** Whether this writer is in the middle of a line. */
  continues(stream: Stream, writer: unknown): boolean {
    return this.unfinished.has(stream) && this.unfinished.get(stream) === writer;
  }

  /** Whether another program reads the stream, and may well print what it reads. */
  isPiped(stream: Stream): boolean {
    const stats = fs.fstatSync(FD[stream]);
    return stats.isFIFO() || stats.isSocket();
  }

  /** `footer` gives the overlay for standard error, at each flush. Undefined takes it away. */
  setFooter(footer: (() => string) | undefined): void {
    if (footer === undefined && this.footer === undefined) return;
    this.footer = footer;
    this.flush();
  }

  /** Until `resume`, only `writeThrough` gets out. */
  holdBack(): void {
    this.setFooter(undefined);
    for (const stream of [...this.unfinished.keys()]) this.queue(stream, Buffer.from('\n'));
    this.unfinished.clear();
    this.flush();
    this.held ??= new Spool();
  }

  writeThrough(stream: Stream, data: Buffer): void {
    const { held } = this;
    this.held = undefined;
    this.send(stream, data);
    this.held = held;
  }

  resume(): void {
    const { held } = this;
    this.held = undefined;
    for (const { stream, data } of held?.frames() ?? []) this.send(stream, data);
    held?.discard();
  }

  flush(): void {
    clearImmediate(this.immediate);
    clearTimeout(this.timer);
    this.immediate = this.timer = undefined;
    this.writePending();
    // It would wipe out an unfinished line, which may be a question.
    const fits = !this.unfinished.has('stderr') && !(this.unfinished.has('stdout') && this.areMerged());
    const footer = fits ? this.footer?.() : undefined;
    if (footer !== undefined || this.footerShown) this.send('stderr', ERASE + (footer ?? ''));
    this.footerShown = footer !== undefined;
  }

  private add(stream: Stream, data: string | Buffer, writer: unknown): void {
    const quote = writer === 'orch' && stream === 'stderr' ? this.quote : undefined;
    const bytes = typeof data === 'string' ? Buffer.from(quote?.(data) ?? data) : data;
    if (bytes.length === 0) return;
    for (const [open, owner] of this.unfinished) {
      if (open === stream ? owner === writer : !this.areMerged()) continue;
      this.queue(open, Buffer.from('\n'));
      this.unfinished.delete(open);
    }
    if (bytes.at(-1) === NEWLINE) this.unfinished.delete(stream);
    else this.unfinished.set(stream, writer);
    this.queue(stream, bytes);
  }

  private writePending(): void {
    const { pending, pendingStream: stream } = this;
    if (pending.length === 0) return;
    this.pending = [];
    this.pendingBytes = 0;
    if (this.footerShown && (stream === 'stderr' || this.areMerged())) {
      pending.unshift(Buffer.from(ERASE));
      this.footerShown = false;
    }
    this.send(stream, pending.length === 1 ? pending[0]! : Buffer.concat(pending));
  }

  private send(stream: Stream, data: string | Buffer): void {
    this.held?.write(stream, Buffer.from(data));
    if (this.held || this.broken.has(stream)) return;
    try {
      // It blocks for a slow reader, which is what holds a talkative step back.
      writeFully(FD[stream], data);
    } catch (error) {
      this.broken.add(stream);
      this.onBroken?.(stream, error);
    }
  }

  private queue(stream: Stream, bytes: Buffer): void {
    if (stream !== this.pendingStream) this.writePending();
    this.pendingStream = stream;
    this.pending.push(bytes);
    this.pendingBytes += bytes.length;
    if (this.pendingBytes > MAX_PENDING_BYTES) this.writePending();
  }

  private areMerged(): boolean {
    if (this.merged === undefined) {
      const [out, err] = [fs.fstatSync(FD.stdout), fs.fstatSync(FD.stderr)];
      this.merged = out.ino === err.ino && out.dev === err.dev;
    }
    return this.merged;
  }
}

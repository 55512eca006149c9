import fs from 'node:fs';
import path from 'node:path';
import { makeScratchFolder } from './disk.js';
import { encodeFrame, type Frame, readFrames } from './frames.js';

const MAX_HELD_BYTES = 1 << 20;

/** Keeps one step's output for later: in memory while it is small, and then in a file. */
export class Spool {
  /** Set once output has been dropped, because the disk would not take it. */
  lossy = false;
  private held: Frame[] = [];
  private bytes = 0;
  private file: string | undefined;

  write(stream: Frame['stream'], data: Buffer): void {
    this.held.push({ step: undefined, stream, data });
    this.bytes += data.length + 64;
    if (this.bytes <= MAX_HELD_BYTES) return;
    try {
      if (!this.lossy) this.toFile();
    } catch {
      this.lossy = true;
    }
    this.held = [];
    this.bytes = 0;
  }

  /** A file of all its frames, which lasts until `discard`. Undefined if it has none. */
  toFile(): string | undefined {
    if (this.empty) return undefined;
    this.file ??= path.join(makeScratchFolder(), 'output');
    fs.appendFileSync(this.file, Buffer.concat(this.held.splice(0).map(encodeFrame)));
    return this.file;
  }

  get empty(): boolean {
    return this.held.length === 0 && this.file === undefined;
  }

  *frames(): Generator<Frame> {
    if (this.file && fs.existsSync(this.file)) yield* readFrames(this.file);
    yield* this.held;
  }

  discard(): void {
    if (this.file) fs.rmSync(path.dirname(this.file), { recursive: true, force: true });
    this.file = undefined;
    this.held = [];
  }
}

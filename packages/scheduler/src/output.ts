// Turns one stream of one attempt into whole, masked lines.

import type { Secrets } from '@orch/core';

/** A longer line goes out in pieces, so that an endless one does not fill the memory. */
const MAX_LINE_BYTES = 1 << 20;
const NEWLINE = 10;

class Lines {
  private partial: Buffer[] = [];
  private bytes = 0;

  constructor(private readonly next: (lines: Buffer) => void) {}

  write(data: Buffer): void {
    const end = data.lastIndexOf(NEWLINE) + 1;
    if (end > 0) {
      this.partial.push(data.subarray(0, end));
      this.flush();
    }
    if (end === data.length) return;
    this.partial.push(data.subarray(end));
    this.bytes += data.length - end;
    if (this.bytes > MAX_LINE_BYTES) this.flush();
  }

  flush(): void {
    const { partial } = this;
    if (partial.length === 0) return;
    this.partial = [];
    this.bytes = 0;
    this.next(partial.length === 1 ? partial[0]! : Buffer.concat(partial));
  }
}

export class OutputStream {
  private readonly unfiltered: Lines;
  private readonly masked: Lines;
  private held: Buffer = Buffer.alloc(0);

  constructor(
    private readonly secrets: Secrets,
    filter: ((lines: Buffer) => Buffer | string | undefined) | undefined,
    emit: (lines: Buffer) => void,
  ) {
    this.masked = new Lines(emit);
    this.unfiltered = new Lines((lines) => {
      const kept = filter ? filter(lines) : lines;
      if (kept?.length) this.mask(typeof kept === 'string' ? Buffer.from(kept) : kept, false);
    });
  }

  write(data: Buffer): void {
    this.unfiltered.write(data);
  }

  flush(): void {
    this.unfiltered.flush();
    if (this.held.length > 0) this.mask(Buffer.alloc(0), true);
    this.masked.flush();
  }

  private mask(data: Buffer, final: boolean): void {
    const masked = this.secrets.any ? this.secrets.maskStream(Buffer.concat([this.held, data]), final) : undefined;
    this.held = masked?.held ?? this.held;
    this.masked.write(masked?.ready ?? data);
  }
}

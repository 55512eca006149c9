import fs from 'node:fs';
import { errorCode } from '@orch/files';

const TOKEN = '+'.charCodeAt(0);

/** One end of a jobserver's pipe, on which each byte allows one more job. It never blocks. */
export class TokenPipe {
  private readonly fd: number;

  constructor(readonly path: string) {
    this.fd = fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_NONBLOCK);
  }

  take(most: number): number[] {
    const tokens = Buffer.allocUnsafe(most);
    try {
      return [...tokens.subarray(0, fs.readSync(this.fd, tokens))];
    } catch (error) {
      if (errorCode(error) === 'EAGAIN') return [];
      throw error;
    }
  }

  /** A number puts in that many new ones. */
  put(tokens: readonly number[] | number): void {
    const bytes = typeof tokens === 'number' ? Buffer.alloc(tokens, TOKEN) : Buffer.from(tokens);
    if (bytes.length > 0) fs.writeSync(this.fd, bytes);
  }

  close(): void {
    fs.closeSync(this.fd);
  }
}

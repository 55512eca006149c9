// The calls of a batch that a process may still begin, as bytes in a named pipe. It reads one before each call, and the
// coordinator takes the rest back by reading them, so no call is both run and recalled. Threads have a shared cell.

import fs from 'node:fs';
import type { Spawner } from '@orch/process';

export class Turns {
  private offered: Buffer | undefined;
  private readonly fd: number;

  private constructor(readonly path: string) {
    this.fd = fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_NONBLOCK);
  }

  static async open(spawner: Spawner): Promise<Turns> {
    return new Turns(await spawner.makeFifo());
  }

  get areOffered(): boolean {
    return this.offered !== undefined;
  }

  offer(count: number): void {
    // One more, as reading an empty pipe would throw.
    this.offered = Buffer.alloc(count + 1);
    fs.writeSync(this.fd, this.offered);
  }

  /** Returns how many were left. */
  takeBack(): number {
    const { offered } = this;
    this.offered = undefined;
    return offered ? fs.readSync(this.fd, offered) - 1 : 0;
  }

  close(): void {
    fs.closeSync(this.fd);
  }
}

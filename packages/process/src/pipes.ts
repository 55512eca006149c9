// Real pipes for steps' output. Node's own "pipes" are sockets, on which `echo x > /dev/stderr` fails. Named pipes
// can also be emptied at once when a step ends, without waiting for a background child to let go of them.

import { execFile, spawn } from 'node:child_process';
import fs from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { Stream } from '@orch/core';
import { makeScratchFolder } from '@orch/files';

const BATCH = 8;
/** The most that a pipe can hold is 1 MiB. Anything beyond that was written after the step had ended. */
const MAX_DRAIN_READS = 17;
/** How long output is waited for once a command has exited: until it has been quiet for so long, at most. */
const SETTLE = { quietMs: 100, mostMs: 2000, pollMs: 2 };
const TOOL_ENV = { PATH: `/usr/bin:/bin:${process.env.PATH}` };
const buffer = Buffer.allocUnsafe(1 << 16);

/** A promise from it asks for no more until then. */
export type Sink = (stream: Stream, data: Buffer) => unknown;

class Pipe {
  private fd: number | undefined;
  private socket: Socket | undefined;
  private onClose: (() => void) | undefined;

  constructor(
    readonly path: string,
    private readonly deliver: (data: Buffer) => unknown,
  ) {
    this.fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  }

  listen(): void {
    if (this.socket || this.fd === undefined) return;
    const callback = (length: number): boolean => {
      const pause = this.deliver(Buffer.from(buffer.subarray(0, length)));
      if (pause instanceof Promise) void pause.then(() => this.socket?.resume());
      return !(pause instanceof Promise);
    };
    const options = { fd: this.fd, readable: true, writable: false, onread: { buffer, callback } };
    this.socket = new Socket(options as SocketConstructorOpts);
    this.socket.on('end', () => this.close()).on('error', () => this.close());
    this.socket.unref().resume();
  }

  /** Delivers all that has been written so far. Returns false if somebody could still write more. */
  drain(): boolean {
    for (let reads = 0; this.fd !== undefined && !this.socket?.destroyed; reads++) {
      let length: number;
      try {
        length = fs.readSync(this.fd, buffer);
      } catch {
        return false;
      }
      if (length === 0) return true;
      this.deliver(Buffer.from(buffer.subarray(0, length)));
      if (reads === MAX_DRAIN_READS) return false;
    }
    return true;
  }

  /** Calls back once the last writer has gone. Until then its output is still delivered. */
  finish(onClose: () => void): void {
    const ended = this.drain();
    this.onClose = onClose;
    if (ended) this.close();
    else this.listen();
  }

  /** Leaves the reading to a process that lasts as long as the writers, which a broken pipe would end. */
  handOver(destination: number): void {
    if (this.drain()) return;
    const relay = spawn('cat', { env: TOOL_ENV, cwd: '/', detached: true, stdio: [this.fd, destination, 'ignore'] });
    relay.on('error', () => {}).unref();
  }

  close(): void {
    if (this.socket) this.socket.destroy();
    else if (this.fd !== undefined) fs.closeSync(this.fd);
    this.fd = undefined;
    this.onClose?.();
    this.onClose = undefined;
  }
}

/** The standard output and error of one process. */
export class PipePair {
  /** What its process leaves running is not ended with the run, and then writes to orch's own output. */
  outlivesRun = false;
  private readonly pipes: Pipe[];
  private deliveries = 0;

  constructor(
    readonly paths: readonly [string, string],
    public sink: Sink,
    private readonly onClose: (pair: PipePair) => void,
  ) {
    const deliver = (stream: Stream, data: Buffer): unknown => {
      this.deliveries++;
      return this.sink(stream, data);
    };
    this.pipes = (['stdout', 'stderr'] as const).map((stream, i) => new Pipe(paths[i]!, deliver.bind(null, stream)));
  }

  /** Opens the writing ends for the length of a call that hands them to a child. */
  lendTo<T>(spawn: (stdout: number, stderr: number) => T): T {
    const [stdout, stderr] = this.paths.map((file) => fs.openSync(file, 'w')) as [number, number];
    try {
      return spawn(stdout, stderr);
    } finally {
      fs.closeSync(stdout);
      fs.closeSync(stderr);
    }
  }

  listen(): void {
    for (const pipe of this.pipes) pipe.listen();
  }

  drainStdout(): void {
    this.pipes[0]!.drain();
  }

  /** Returns false if somebody could still write more. */
  drain(): boolean {
    return this.pipes.map((pipe) => pipe.drain()).every(Boolean);
  }

  /** Waits for a filter such as `exec > >(ts)`, which outlives its shell. A server in the background falls quiet. */
  async settle(): Promise<void> {
    const start = Date.now();
    let heard = { deliveries: this.deliveries, at: start };
    this.listen();
    do {
      await delay(SETTLE.pollMs);
      if (this.deliveries !== heard.deliveries) heard = { deliveries: this.deliveries, at: Date.now() };
    } while (!this.drain() && Date.now() - heard.at < SETTLE.quietMs && Date.now() - start < SETTLE.mostMs);
  }

  finish(): void {
    let open = this.pipes.length;
    for (const pipe of this.pipes) pipe.finish(() => --open === 0 && this.onClose(this));
  }

  close(): void {
    this.drain();
    if (this.outlivesRun) for (const [i, pipe] of this.pipes.entries()) pipe.handOver(i + 1);
    for (const pipe of this.pipes) pipe.close();
  }
}

export class Pipes {
  private readonly free: (readonly [string, string])[] = [];
  private readonly open = new Set<PipePair>();
  private folder: string | undefined;
  private made = 0;
  private making: Promise<void> | undefined;

  /** `makeFifos` resolves to false if it cannot make any. It is told of each new folder. */
  constructor(private readonly makeFifos: (paths: string[], newFolder: string | undefined) => Promise<boolean>) {}

  async take(sink: Sink): Promise<PipePair> {
    for (;;) {
      const paths = this.free.pop();
      if (!paths) {
        this.making ??= this.make().finally(() => {
          this.making = undefined;
        });
        await this.making;
        continue;
      }
      try {
        const pair = new PipePair(paths, sink, () => this.open.delete(pair) && this.free.push(paths));
        this.open.add(pair);
        return pair;
      } catch (error) {
        // A step may have emptied the temporary folder.
        if (paths.every((file) => fs.existsSync(file))) throw error;
      }
    }
  }

  close(): void {
    for (const pair of this.open) pair.close();
    if (this.folder) fs.rmSync(this.folder, { recursive: true, force: true });
  }

  private async make(): Promise<void> {
    const newFolder = this.folder && fs.existsSync(this.folder) ? undefined : makeScratchFolder();
    this.folder = newFolder ?? this.folder;
    const name = (): string => path.join(this.folder!, String(this.made++));
    const pairs = Array.from({ length: BATCH }, () => [name(), name()] as const);
    if (!(await this.makeFifos(pairs.flat(), newFolder))) {
      await promisify(execFile)('mkfifo', pairs.flat(), { env: TOOL_ENV, cwd: '/' });
    }
    this.free.push(...pairs);
  }
}

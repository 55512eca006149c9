// Real pipes for steps' output. Node's own "pipes" are sockets, on which `echo x > /dev/stderr` fails. Named pipes
// can also be emptied at once when a step ends, without waiting for a background child to let go of them.

import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import type { Stream } from '@orch/core';
import { errorCode } from '@orch/files';
import { TOOL_ENV } from './programs.js';
import type { Scratch } from './scratch.js';

const BATCH = 8;
/** The most that a pipe can hold is 1 MiB. Anything beyond that was written after the step had ended. */
const MAX_DRAIN_READS = 17;
/** How long output is waited for once a command has exited: until it has been quiet for so long, at most. */
const SETTLE = { quietMs: 100, mostMs: 2000, pollMs: 2 };
const buffer = Buffer.allocUnsafe(1 << 16);

/** A promise from it asks for no more until then. */
export type Sink = (stream: Stream, data: Buffer) => unknown;

class Pipe {
  deliver: (data: Buffer) => unknown = () => {};
  private fd: number | undefined;
  private socket: Socket | undefined;
  private onClose: (() => void) | undefined;
  private isHeld = false;

  constructor(readonly path: string) {
    this.reopen();
  }

  /** Forgets its earlier writers, after whom it reads as ended until the next has come. */
  reopen(): void {
    const fd = fs.openSync(this.path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    if (this.fd !== undefined) fs.closeSync(this.fd);
    this.fd = fd;
  }

  get isOpen(): boolean {
    return this.fd !== undefined;
  }

  listen(): void {
    if (this.socket || this.fd === undefined) return;
    const callback = (length: number): boolean => {
      const pause = this.deliver(Buffer.from(buffer.subarray(0, length)));
      if (pause instanceof Promise) void pause.then(() => this.hold(this.isHeld));
      return !(pause instanceof Promise);
    };
    const options = { fd: this.fd, readable: true, writable: false, onread: { buffer, callback } };
    this.socket = new Socket(options as SocketConstructorOpts);
    this.socket.on('end', () => this.close()).on('error', () => this.close());
    this.socket.unref().resume();
  }

  hold(isHeld: boolean): void {
    this.isHeld = isHeld;
    if (isHeld) this.socket?.pause();
    else this.socket?.resume();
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
    if (!ended) this.listen();
    else if (this.socket) this.close();
    else this.reportEnd();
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
    this.fd = this.socket = undefined;
    this.reportEnd();
  }

  private reportEnd(): void {
    const { onClose } = this;
    this.onClose = undefined;
    onClose?.();
  }
}

/** The standard output and error of one process. */
export class PipePair {
  /** What its process leaves running is not ended with the run, and then writes to orch's own output. */
  outlivesRun = false;
  readonly paths: readonly [string, string];
  /** Empty once they may be another pair's. */
  private pipes: readonly Pipe[];
  private deliveries = 0;

  constructor(
    pipes: readonly [Pipe, Pipe],
    public sink: Sink,
    private readonly onClose: () => void,
  ) {
    const deliver = (stream: Stream, data: Buffer): unknown => {
      this.deliveries++;
      return this.sink(stream, data);
    };
    this.pipes = pipes;
    this.paths = [pipes[0].path, pipes[1].path];
    pipes[0].deliver = (data) => deliver('stdout', data);
    pipes[1].deliver = (data) => deliver('stderr', data);
  }

  /** Opens the writing ends for the length of a call that hands them to a child. */
  lendTo<T>(spawn: (stdout: number, stderr: number) => T): T {
    const [stdout, stderr] = this.paths.map((file) => fs.openSync(file, fs.constants.O_WRONLY)) as [number, number];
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

  /** While they are held, what is written stays in the pipes until it is drained. */
  hold(isHeld: boolean): void {
    for (const pipe of this.pipes) pipe.hold(isHeld);
  }

  drainStdout(): void {
    this.pipes[0]?.drain();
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
    const ended = (): void => {
      if (--open > 0) return;
      this.pipes = [];
      this.onClose();
    };
    for (const pipe of this.pipes) pipe.finish(ended);
  }

  close(): void {
    this.drain();
    if (this.outlivesRun) for (const [i, pipe] of this.pipes.entries()) pipe.handOver(i + 1);
    for (const pipe of this.pipes) pipe.close();
  }
}

export class Pipes {
  /** Those that nobody writes to stay open, as opening them again would be a good part of a short command's cost. */
  private readonly free: Pipe[] = [];
  private readonly open = new Set<PipePair>();
  private readonly unopened: string[] = [];
  private making: Promise<void> | undefined;

  constructor(private readonly scratch: Scratch) {}

  /** `beforeWriter` says that it will be listened to before anybody has opened it for writing. */
  async take(sink: Sink, beforeWriter = false): Promise<PipePair> {
    if (beforeWriter) this.dropRemoved();
    while (this.free.length < 2) {
      const file = this.unopened.pop();
      if (file !== undefined) this.openIfThere(file);
      else {
        this.making ??= this.make().finally(() => {
          this.making = undefined;
        });
        await this.making;
      }
    }
    if (beforeWriter) for (const pipe of this.free.slice(-2)) pipe.reopen();
    const pipes = [this.free.pop()!, this.free.pop()!] as const;
    const pair = new PipePair(pipes, sink, () => {
      if (!this.open.delete(pair)) return;
      for (const pipe of pipes) {
        if (pipe.isOpen) this.free.push(pipe);
        else this.unopened.push(pipe.path);
      }
    });
    this.open.add(pair);
    return pair;
  }

  /** Drops those that a step has removed, as by emptying the temporary folder. Returns whether any was. */
  dropRemoved(): boolean {
    const removed = this.free.filter((pipe) => !fs.existsSync(pipe.path));
    for (const pipe of removed) this.free.splice(this.free.indexOf(pipe), 1)[0]!.close();
    return removed.length > 0;
  }

  close(): void {
    for (const pair of this.open) pair.close();
    for (const pipe of this.free.splice(0)) pipe.close();
  }

  private openIfThere(file: string): void {
    try {
      this.free.push(new Pipe(file));
    } catch (error) {
      if (errorCode(error) === 'ENOENT') return;
      this.unopened.push(file);
      throw error;
    }
  }

  private async make(): Promise<void> {
    this.unopened.push(...(await this.scratch.makeFifos(BATCH)));
  }
}

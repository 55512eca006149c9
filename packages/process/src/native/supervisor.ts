// The connection to one supervisor, which runs one program at a time. See launcher/supervisor.c.

import type { Socket } from 'node:net';
import type { Usage } from '@orch/core';
import { channelOver } from '../channel.js';
import { type Exit, exitOfStatus } from '../exit.js';
import type { Channel, Launched, ProcessSpec } from '../launcher.js';
import type { PipePair } from '../pipes.js';
import { ownGroup } from '../table.js';
import { connectTo, encodeRequest, errorIn, newAddress, numberAt, RECORD } from './wire.js';

/** The fields that launcher/program.c reads, but for the sockets. */
function requestFor(spec: ProcessSpec, pipes: PipePair): string[] {
  const fields = [`folder=${spec.cwd}`, `write=1:${pipes.paths[0]}`, `write=2:${pipes.paths[1]}`];
  for (const argument of spec.argv) fields.push(`arg=${argument}`);
  for (const name in spec.env) {
    const value = spec.env[name];
    fields.push(typeof value === 'string' ? `env=${name}=${value}` : `env=${name}`);
  }
  for (const descriptor in spec.files) fields.push(`open=${descriptor}:${spec.files[+descriptor]}`);
  if (spec.interactive) fields.push(`group=${ownGroup()}`);
  if (spec.interactive && spec.stdin === undefined) fields.push('orch=0:0');
  return fields;
}

function usageAt(payload: Buffer, index: number): Usage {
  return { cpuMs: numberAt(payload, index) / 1000, peakMemoryBytes: numberAt(payload, index + 1) };
}

/** A program and all that it starts, from the request until none of them is left. */
class Tree implements Launched {
  pid = 0;
  channel: Channel | undefined;
  usage: Usage | undefined;
  hasExited = false;
  isEmpty = false;
  readonly exited: Promise<Exit>;
  private onExit!: (exit: Exit) => void;
  /** Rejects the start, and later the exit. */
  private onFailure: (error: Error) => void;
  private rejectExit!: (error: Error) => void;
  /** What to do each time that the supervisor listens. */
  private readonly connections: (() => void)[] = [];
  private readonly sockets: Socket[] = [];
  private readonly measuring: ((usage: Usage | undefined) => void)[] = [];

  constructor(
    private readonly socket: Socket,
    spec: ProcessSpec,
    pipes: PipePair,
    private readonly onStart: (launched: Launched) => void,
    onFailure: (error: Error) => void,
  ) {
    this.onFailure = onFailure;
    this.exited = new Promise((resolve, reject) => {
      this.onExit = resolve;
      this.rejectExit = reject;
    });
    const fields = requestFor(spec, pipes);
    const { stdin, hear } = spec;
    if (spec.endlessStdin) fields.push(this.socketAt(0, (input) => input.resume().unref()));
    else if (stdin !== undefined) fields.push(this.socketAt(0, (input) => input.resume().end(stdin)));
    if (hear) fields.push(this.socketAt(3, (channel) => (this.channel = channelOver(channel, hear))));
    socket.ref().write(encodeRequest(fields));
  }

  measure(): Promise<Usage | undefined> {
    if (this.hasExited) return Promise.resolve(this.usage);
    this.socket.write(encodeRequest(['measure=']));
    return new Promise((resolve) => this.measuring.push(resolve));
  }

  detach(): void {
    for (const socket of this.sockets) socket.destroy();
    if (!this.isEmpty) this.socket.unref();
  }

  hear(kind: string, payload: Buffer): void {
    switch (kind) {
      case RECORD.listening:
        this.connections.shift()!();
        break;
      case RECORD.started:
        this.pid = numberAt(payload, 0);
        this.onFailure = this.rejectExit;
        this.onStart(this);
        break;
      case RECORD.failed:
        this.fail(errorIn(payload));
        break;
      case RECORD.usage:
        this.measuring.shift()?.(usageAt(payload, 0));
        break;
      case RECORD.exited:
        this.usage = usageAt(payload, 1);
        this.noteExit();
        this.onExit(exitOfStatus(numberAt(payload, 0)));
        break;
    }
  }

  fail(error: Error): void {
    if (this.pid === 0) for (const socket of this.sockets) socket.destroy();
    this.noteExit();
    this.onFailure(error);
  }

  private noteExit(): void {
    this.hasExited = true;
    while (this.measuring.length > 0) this.measuring.shift()!(this.usage);
  }

  private socketAt(descriptor: number, use: (socket: Socket) => unknown): string {
    const address = newAddress();
    this.connections.push(() => {
      // A program need not read what it is sent. But without the connection it would never start.
      const socket = connectTo(address).on('error', (error: NodeJS.ErrnoException) => {
        if (error.syscall === 'connect') this.socket.destroy(error);
      });
      this.sockets.push(socket);
      use(socket);
    });
    return `socket=${descriptor}:${address}`;
  }
}

export class Supervisor {
  isAlive = true;
  private readonly socket: Socket;
  private tree: Tree | undefined;

  constructor(address: string, onIdle: (supervisor: Supervisor) => void, onGone: (supervisor: Supervisor) => void) {
    let cause: Error | undefined;
    this.socket = connectTo(address, (kind, payload) => {
      if (kind !== RECORD.empty) return this.tree?.hear(kind, payload);
      this.tree!.isEmpty = true;
      this.tree = undefined;
      this.socket.unref();
      onIdle(this);
    });
    this.socket.on('error', (error: NodeJS.ErrnoException) => {
      if (error.syscall === 'connect') cause = error;
    });
    this.socket.on('close', () => {
      this.isAlive = false;
      this.tree?.fail(cause ?? new Error('the process that started the command was killed'));
      onGone(this);
    });
  }

  launch(spec: ProcessSpec, pipes: PipePair): Promise<Launched> {
    return new Promise((resolve, reject) => {
      this.tree = new Tree(this.socket, spec, pipes, resolve, reject);
    });
  }

  /** What a program has left running is left alone. A program that is itself still running is ended. */
  close(): void {
    if (this.tree?.hasExited) this.socket.write(encodeRequest(['leave=']));
    this.tree = undefined;
    this.socket.destroy();
  }
}

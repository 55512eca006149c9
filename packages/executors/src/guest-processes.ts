// Runs classes in child processes: Python's, which are reused, and Node's for `isolation: process`, which are not.

import { spawnSync } from 'node:child_process';
import { decode, encode, type ModuleWork, messageOf } from '@orch/core';
import { isPython, type Loader } from '@orch/loader';
import { resolutionFlags } from '@orch/loader/resolution';
import { type Child, checkVariables, type Exit, type ProcessSpec, type Spawner } from '@orch/process';
import type { Attempt } from '@orch/scheduler';
import { asset } from './assets.js';
import { CallUsage } from './call-usage.js';
import type { Cancellation } from './cancellation.js';
import { answer, passOn } from './conversation.js';
import type { Call, GuestMessage, Reply, Started } from './protocol.js';
import { argvOf, pythonFor, pythonStart } from './python.js';
import { terminalOf } from './terminal.js';

/** The `kind` of a Node process. A Python process's says which steps it can run. */
const NODE = 'node';
const LAST_WORDS_MS = 50;
const TRACED_EXIT_MS = 3000;
/** How long the end of a run waits for Python's `atexit` work. */
const EXIT_LIMIT_S = 60;
/** How long a process that holds much memory waits for another call of the same function, which may want it. */
const BLOATED_IDLE_MS = 200;

/** How to start the Python of some work. */
interface Python extends Pick<ProcessSpec, 'argv' | 'env'> {
  id: string;
  foundAt: number;
  kind: string;
}

class GuestProcess {
  alive = true;
  child!: Child;
  /** Set while it holds much memory: the function that left it so, and the timer that ends it. */
  bloated: { target: string; timer: NodeJS.Timeout } | undefined;
  private usage!: CallUsage;
  /** Until it says so, it may be any program at all. */
  private started = false;
  private attempt: Attempt | undefined;
  private settle: ((reply: Reply) => void) | undefined;

  constructor(
    readonly kind: string,
    private readonly loader: Loader,
  ) {}

  async start(spawner: Spawner, spec: ProcessSpec): Promise<this> {
    this.child = await spawner.spawn({ ...spec, hear: (line) => this.hear(line) });
    this.usage = new CallUsage(this.child);
    void this.child.exited
      .then((exit) => () => this.replyTo(exit, spec.argv[0]!))
      .catch((error: unknown) => (): Reply => ({ error: { message: messageOf(error) } }))
      .then((reply) => this.hearLastWords(reply));
    return this;
  }

  async call(call: Call, attempt: Attempt): Promise<Reply> {
    this.attempt = attempt;
    this.child.output.sink = attempt.output;
    const replied = new Promise<Reply>((resolve) => {
      this.settle = resolve;
      this.send(call);
    });
    const [reply, usage] = await this.usage.during(replied);
    return { ...reply, usage };
  }

  /** Its trace is whole only once it has exited. What the step has left running may keep it from that. */
  async endOrLinger(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<unknown>((resolve) => {
      timer = setTimeout(resolve, TRACED_EXIT_MS);
      this.child.exited.then(resolve, resolve);
    });
    clearTimeout(timer);
  }

  /** Resolves when it has nothing left to do. */
  async outlive(): Promise<Reply> {
    this.child.channel!.end();
    return this.replyTo(await this.child.exited, '');
  }

  warn(message: string): void {
    this.attempt?.warn(message);
  }

  private send(message: unknown): void {
    this.child.channel!.send(encode(message));
  }

  private replyTo(exit: Exit, program: string): Reply {
    if (this.started)
      return { exitCode: exit.code, error: exit.code === 0 ? undefined : { message: this.child.describe(exit) } };
    const message = `${program} ${this.child.describe(exit)} before it had loaded the step`;
    return { exitCode: exit.code || undefined, error: { message } };
  }

  /** Its reply may still be on the way. A forked child may keep the channel from ever closing. */
  private async hearLastWords(otherwise: () => Reply): Promise<void> {
    this.alive = false;
    const timer = setTimeout(() => setImmediate(() => this.settle?.(otherwise())), LAST_WORDS_MS);
    await this.child.channel!.closed;
    clearTimeout(timer);
    this.settle?.(otherwise());
  }

  private hear(line: string): void {
    const { attempt } = this;
    let message: GuestMessage | Started;
    try {
      message = decode(line) as GuestMessage | Started;
    } catch {
      // It was killed in the middle of a line.
      return;
    }
    if (message.type === 'started') this.started = true;
    if (
      !attempt ||
      message.type === 'started' ||
      message.type === 'spawned' ||
      message.type === 'pipes' ||
      message.type === 'launcher'
    )
      return;
    if (message.type === 'reply') {
      if (message.last) this.alive = false;
      this.settle?.(message.reply);
    } else if (message.type === 'read' || message.type === 'keys' || message.type === 'resolve') {
      answer(attempt, message, this.loader, (reply) => this.send(reply));
    } else {
      this.child.output.drain();
      passOn(attempt, message);
    }
  }
}

export class GuestProcesses {
  private readonly idle: GuestProcess[] = [];
  /** Python processes that have been dismissed, and may still be running exit handlers and flushing files. */
  private readonly leaving = new Set<GuestProcess>();
  private lastPython: Python | undefined;
  private hurried = false;
  private stopWaiting: (() => void) | undefined;
  private readonly versions = new Map<string, string>();

  constructor(
    private readonly spawner: Spawner,
    private readonly loader: Loader,
    private readonly maxIdle: number,
  ) {}

  async run(work: ModuleWork, call: Call, attempt: Attempt, cancellation: Cancellation): Promise<Reply> {
    const guest = await this.guestFor(work, attempt);
    const { child } = guest;
    cancellation.onCancel(() => void child.end());
    attempt.started?.(child);
    const reply = await guest.call(call, attempt);
    // A class may start a server and return. The service is then its process.
    if (attempt.service && !reply.error) Object.assign(reply, await guest.outlive());
    cancellation.onCancel(undefined);
    const { cancelled } = cancellation;
    // What a step leaves running shares the guest's session, where a later step's timeout would reach it.
    const crowded = reply.spawned && child.hasOthers;
    if (isPython(work.file) && !work.isolated && guest.alive && !cancelled && !crowded) {
      child.output.drain();
      this.idle.push(guest);
      if (reply.bloated)
        guest.bloated = {
          target: targetOf(work),
          timer: setTimeout(() => this.retire(guest), BLOATED_IDLE_MS).unref(),
        };
      if (this.idle.length > this.maxIdle) this.letGo(this.idle.shift()!);
    } else if (cancelled || reply.error || attempt.service) {
      await child.end();
      child.release();
    } else this.letGo(guest);
    if (attempt.trace) await guest.endOrLinger();
    if (isPython(work.file) && reply.reads?.modules?.length) {
      // Those that the import statements name are in the step's key already.
      const { watched } = await this.loader.code(work.file, 0);
      reply.reads.modules = reply.reads.modules.filter((file) => !(file in watched));
    }
    return reply;
  }

  pythonVersion(work: ModuleWork): string {
    const python = pythonFor(work, this.spawner.env);
    const ask = (): string => spawnSync(python, ['-V'], { env: this.spawner.env, encoding: 'utf8' }).stdout ?? '';
    this.versions.set(python, this.versions.get(python) ?? ask().trim().split('.', 2).join('.'));
    return this.versions.get(python)!;
  }

  hurry(): void {
    this.hurried = true;
    this.stopWaiting?.();
  }

  async close(): Promise<void> {
    for (const guest of this.idle.splice(0)) this.letGo(guest);
    if (this.hurried || this.leaving.size === 0) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<unknown>((resolve) => {
      this.stopWaiting = () => resolve(undefined);
      timer = setTimeout(resolve, EXIT_LIMIT_S * 1000);
      void Promise.all([...this.leaving].map((guest) => guest.child.exited.catch(() => {}))).then(resolve);
    });
    clearTimeout(timer);
    const [late] = this.leaving;
    if (!this.hurried) late?.warn(`Python's exit handlers were stopped after ${EXIT_LIMIT_S}s`);
  }

  private retire(guest: GuestProcess): void {
    const index = this.idle.indexOf(guest);
    if (index >= 0) this.letGo(this.idle.splice(index, 1)[0]!);
  }

  private takeIdle(kind: string, work: ModuleWork): GuestProcess | undefined {
    const fits = (guest: GuestProcess): boolean => !guest.bloated || guest.bloated.target === targetOf(work);
    const index = this.idle.findLastIndex((guest) => guest.kind === kind && guest.alive && fits(guest));
    const [guest] = index < 0 ? [] : this.idle.splice(index, 1);
    clearTimeout(guest?.bloated?.timer);
    if (guest) guest.bloated = undefined;
    return guest;
  }

  /** It exits when it has nothing left to do. */
  private letGo(guest: GuestProcess): void {
    guest.child.release();
    if (guest.kind === NODE) return;
    this.leaving.add(guest);
    void guest.child.exited.catch(() => {}).then(() => this.leaving.delete(guest));
  }

  private async guestFor(work: ModuleWork, attempt: Attempt): Promise<GuestProcess> {
    const cwd = work.cwd ?? process.cwd();
    const python = isPython(work.file) ? this.pythonOf(work, cwd, attempt.readyAt) : undefined;
    const idle = python && !work.isolated && this.takeIdle(python.kind, work);
    if (idle) return idle;
    const spec: ProcessSpec = {
      argv: python?.argv ?? [process.execPath, ...resolutionFlags(), asset('isolated.js')],
      cwd,
      env: python && !work.isolated ? python.env : work.env,
      output: attempt.output,
      ...terminalOf(work),
      trace: attempt.trace,
    };
    return new GuestProcess(python?.kind ?? NODE, this.loader.under(work.env)).start(this.spawner, spec);
  }

  /** The instances of a map share one search of the PATH. A later step may be given an interpreter that is new. */
  private pythonOf(work: ModuleWork, cwd: string, readyAt: number): Python {
    const id = JSON.stringify([work.file, work.dir, cwd, work.env]);
    if (this.lastPython?.id === id && this.lastPython.foundAt > readyAt) return this.lastPython;
    const [foundAt, start] = [performance.timeOrigin + performance.now(), pythonStart(work, this.spawner.env)];
    const [argv, { env }] = [argvOf(start), start];
    // The process is not started with all of them, but must be able to hand them to its children.
    checkVariables(work.env);
    this.lastPython = { id, foundAt, argv, env, kind: JSON.stringify([argv, cwd, env]) };
    return this.lastPython;
  }
}

function targetOf({ file, export: name, method }: ModuleWork): string {
  return `${file} ${name} ${method?.arguments[0]}`;
}

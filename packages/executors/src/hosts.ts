// Runs classes in child processes: Python's, which are reused, and Node's for `isolation: process`, which are not.

import { type ChildProcess, spawnSync } from 'node:child_process';
import type { Socket } from 'node:net';
import path from 'node:path';
import { decode, encode, type ModuleWork, StepFailure } from '@orch/core';
import { findProgram, userCacheFolder } from '@orch/files';
import { isPython, type Loader } from '@orch/loader';
import type { Attempt } from '@orch/scheduler';
import { asset } from './assets.js';
import type { Cancellation } from './cancellation.js';
import { answer, passOn } from './conversation.js';
import { describeExit, exitOf } from './processes/commands.js';
import { type Start, spawnControlled } from './processes/control.js';
import type { Machine } from './processes/machine.js';
import type { PipePair } from './processes/pipes.js';
import { checkStart, withEnv } from './processes/programs.js';
import type { Call, GuestMessage, Reply } from './protocol.js';

/** Variables that Python, or the system under it, reads only as it starts. */
const READ_AT_START = /^(PYTHON|LD_|DYLD_|LC_|LANG$|TZ$|HOME$|PATH$|TMPDIR$|VIRTUAL_ENV$)/;
/** The `kind` of a Node process. A Python process's says which steps it can run. */
const NODE = 'node';
const LAST_WORDS_MS = 50;
/** How long the end of a run waits for Python's `atexit` work. */
const EXIT_LIMIT_S = 60;

class Host {
  alive = true;
  readonly exited: Promise<unknown>;
  private readonly child: ChildProcess;
  private readonly control: Socket | undefined;
  private attempt: Attempt | undefined;
  private settle: ((reply: Reply) => void) | undefined;

  constructor(
    readonly kind: string,
    start: Start,
    readonly pipes: PipePair,
    private readonly loader: Loader,
  ) {
    ({ child: this.child, control: this.control } = spawnControlled(start, pipes, (line) => this.hear(line)));
    this.exited = new Promise((resolve) => this.child.on('exit', resolve).on('error', resolve));
    this.child.on('error', (error) => this.settle?.({ error: { message: error.message } }));
    this.child.on('exit', (code, signal) => {
      this.alive = false;
      const exit = exitOf(code, signal);
      const reply = exit.code === 0 ? { exitCode: 0 } : { exitCode: exit.code, error: { message: describeExit(exit) } };
      // Its reply may still be on the way. A forked child may keep the socket from ever closing.
      const timer = setTimeout(() => setImmediate(() => this.settle?.(reply)), LAST_WORDS_MS);
      this.child.on('close', () => {
        clearTimeout(timer);
        this.settle?.(reply);
      });
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  call(call: Call, attempt: Attempt): Promise<Reply> {
    this.attempt = attempt;
    this.pipes.sink = attempt.output;
    return new Promise((resolve) => {
      this.settle = resolve;
      this.send(call);
    });
  }

  /** It exits when it has nothing left to do. */
  dismiss(): void {
    this.control?.destroy();
    this.child.unref();
    this.pipes.finish();
  }

  warn(message: string): void {
    this.attempt?.warn(message);
  }

  private send(message: unknown): void {
    this.control?.write(`${encode(message)}\n`);
  }

  private hear(line: string): void {
    const { attempt } = this;
    let message: GuestMessage;
    try {
      message = decode(line) as GuestMessage;
    } catch {
      // It was killed in the middle of a line.
      return;
    }
    if (!attempt || message.type === 'spawned' || message.type === 'pipes') return;
    if (message.type === 'reply') {
      if (message.last) this.alive = false;
      this.settle?.(message.reply);
    } else if (message.type === 'read' || message.type === 'keys' || message.type === 'resolve') {
      answer(attempt, message, this.loader, (reply) => this.send(reply));
    } else {
      this.pipes.drain();
      passOn(attempt, message);
    }
  }
}

export class Hosts {
  private readonly idle: Host[] = [];
  /** Python processes that have been dismissed, and may still be running exit handlers and flushing files. */
  private readonly leaving = new Set<Host>();
  private hurried = false;
  private stopWaiting: (() => void) | undefined;
  private readonly versions = new Map<string, string>();

  constructor(
    private readonly machine: Machine,
    private readonly loader: Loader,
    private readonly maxIdle: number,
  ) {}

  async run(work: ModuleWork, call: Call, attempt: Attempt, cancellation: Cancellation): Promise<Reply> {
    const { sessions } = this.machine;
    const host = await this.hostFor(work, attempt);
    const pids = host.pid === undefined ? [] : [host.pid];
    let ending: Promise<void> | undefined;
    cancellation.onCancel(() => {
      ending = sessions.end(pids);
    });
    const reply = await host.call(call, attempt);
    cancellation.onCancel(undefined);
    // What a step leaves running shares the host's session, where a later step's timeout would reach it.
    const crowded = reply.spawned && sessions.hasOthers(host.pid!);
    const reusable = isPython(work.file) && !work.isolated && host.alive && !ending && !crowded;
    if (reusable) {
      host.pipes.drain();
      this.idle.push(host);
      if (this.idle.length > this.maxIdle) this.letGo(this.idle.shift()!);
    } else if (ending || reply.error) {
      await (ending ?? sessions.end(pids));
      host.dismiss();
    } else this.letGo(host);
    if (isPython(work.file) && reply.reads?.modules?.length) {
      // Those that the import statements name are in the step's key already.
      const { watched } = await this.loader.code(work.file, 0);
      reply.reads.modules = reply.reads.modules.filter((file) => !(file in watched));
    }
    return reply;
  }

  pythonVersion(work: ModuleWork): string {
    const python = pythonFor(work, this.machine.env);
    const ask = (): string => spawnSync(python, ['-V'], { env: this.machine.env, encoding: 'utf8' }).stdout ?? '';
    this.versions.set(python, this.versions.get(python) ?? ask().trim().split('.', 2).join('.'));
    return this.versions.get(python)!;
  }

  hurry(): void {
    this.hurried = true;
    this.stopWaiting?.();
  }

  async close(): Promise<void> {
    for (const host of this.idle.splice(0)) this.letGo(host);
    if (this.hurried || this.leaving.size === 0) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<unknown>((resolve) => {
      this.stopWaiting = () => resolve(undefined);
      timer = setTimeout(resolve, EXIT_LIMIT_S * 1000);
      void Promise.all([...this.leaving].map((host) => host.exited)).then(resolve);
    });
    clearTimeout(timer);
    const [late] = this.leaving;
    if (!this.hurried) late?.warn(`Python's exit handlers were stopped after ${EXIT_LIMIT_S}s`);
  }

  private letGo(host: Host): void {
    this.machine.sessions.keep(host.pid!);
    host.dismiss();
    if (host.kind === NODE) return;
    this.leaving.add(host);
    void host.exited.then(() => this.leaving.delete(host));
  }

  private async hostFor(work: ModuleWork, attempt: Attempt): Promise<Host> {
    const base = this.machine.env;
    const cwd = work.cwd ?? process.cwd();
    let start: Start = { argv: [process.execPath, asset('isolated.js')], cwd, env: withEnv(base, work.env) };
    let kind = NODE;
    if (isPython(work.file)) {
      const early = Object.fromEntries(Object.entries(work.env ?? {}).filter(([name]) => READ_AT_START.test(name)));
      // Each folder has its own processes, because two folders may each have a `helpers.py`.
      const folders = [path.join(userCacheFolder(), 'python'), path.dirname(work.file), work.dir, process.cwd()];
      const argv = [pythonFor(work, base), asset('python/host.py'), ...folders];
      start = { argv, cwd, env: withEnv(base, work.isolated ? work.env : early) };
      kind = JSON.stringify([argv, cwd, early]);
      const index = work.isolated ? -1 : this.idle.findLastIndex((host) => host.kind === kind && host.alive);
      if (index >= 0) return this.idle.splice(index, 1)[0]!;
    }
    checkStart(start.argv, cwd, work.env, base);
    return new Host(kind, start, await this.machine.pipes.take(attempt.output), this.loader);
  }
}

function pythonFor({ env }: ModuleWork, base: NodeJS.ProcessEnv): string {
  const name = env?.ORCH_PYTHON || base.ORCH_PYTHON || 'python3';
  const found = findProgram(name, process.cwd(), env?.PATH ?? base.PATH ?? '');
  if (found) return found;
  throw new StepFailure(`${name} was not found. Install Python 3, or set ORCH_PYTHON to its path.`);
}

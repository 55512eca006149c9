// Runs classes in child processes: Python's, which are reused, and Node's for `isolation: process`, which are not.

import { isPython, type ModuleWork } from '@orch/core';
import type { Loader } from '@orch/loader';
import { resolutionFlags } from '@orch/loader/resolution';
import { checkVariables, type ProcessSpec, type Spawner } from '@orch/process';
import type { Attempt } from '@orch/scheduler';
import { asset } from './assets.js';
import { type Exchange, NOT_RUN } from './exchange.js';
import { GuestProcess } from './guest-process.js';
import type { Reply } from './protocol.js';
import { argvOf, pythonFor, pythonStart } from './python.js';
import { terminalOf } from './terminal.js';

/** The `kind` of a Node process. A Python process's says which steps it can run. */
const NODE = 'node';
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

export class GuestProcesses {
  private readonly idle: GuestProcess[] = [];
  /** Python processes that have been dismissed, and may still be running exit handlers and flushing files. */
  private readonly leaving = new Set<GuestProcess>();
  private lastPython: Python | undefined;
  private hurried = false;
  private stopWaiting: (() => void) | undefined;
  private readonly versions = new Map<string, Promise<string>>();

  constructor(
    private readonly spawner: Spawner,
    private readonly loader: Loader,
    private readonly maxIdle: number,
  ) {}

  send(exchanges: Exchange[]): void {
    const replying = this.run(exchanges);
    const settle = (): void => {
      for (const { resolve } of exchanges.splice(1)) resolve(NOT_RUN);
      exchanges[0]!.resolve(replying);
    };
    replying.then(settle, settle);
  }

  /** Gives the reply to the last call that ran, which is then the first in the list. */
  private async run(exchanges: Exchange[]): Promise<Reply> {
    const guest = await this.guestFor(exchanges);
    const { child } = guest;
    exchanges[0]!.attempt.started?.(child);
    const reply = await guest.run(exchanges);
    const { attempt, cancellation } = exchanges[0]!;
    const work = workOf(attempt);
    // A class may start a server and return. The service is then its process.
    if (attempt.service && !reply.error) Object.assign(reply, await guest.outlive());
    cancellation.onCancel(undefined);
    const { cancelled } = cancellation;
    // What a step leaves running shares the guest's session, where a later step's timeout would reach it.
    const crowded = reply.spawned && child.hasOthers;
    if (isPython(work.file) && !work.isolated && guest.alive && !cancelled && !crowded) {
      this.idle.push(guest);
      if (reply.bloated)
        guest.bloated = {
          target: targetOf(work),
          timer: setTimeout(() => this.retire(guest), BLOATED_IDLE_MS).unref(),
        };
      if (this.idle.length > this.maxIdle) this.letGo(this.idle.shift()!);
    } else if (cancelled || reply.error || attempt.service) {
      await child.end();
      guest.release();
    } else this.letGo(guest);
    if (attempt.trace) await guest.endOrLinger();
    // It may count as begun by now, and so cannot be handed back.
    return reply.stale && reply !== NOT_RUN && attempt.queued && !cancelled ? this.run(exchanges) : reply;
  }

  /** Such as "Python 3.11". */
  pythonVersion(work: ModuleWork): Promise<string> {
    const python = pythonFor(work, this.spawner.env);
    if (!this.versions.has(python)) this.versions.set(python, this.askVersion(python));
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

  private async askVersion(python: string): Promise<string> {
    let text = '';
    const child = await this.spawner.spawn({
      argv: [python, '-V'],
      cwd: process.cwd(),
      output: (stream, data) => {
        if (stream === 'stdout') text += data.toString();
      },
    });
    await child.exited.finally(() => child.release());
    return text.trim().split('.', 2).join('.');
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
    guest.release();
    if (guest.kind === NODE) return;
    this.leaving.add(guest);
    void guest.child.exited.catch(() => {}).then(() => this.leaving.delete(guest));
  }

  /** Hands back the calls of a batch that need another kind of process, or would have to wait for a new one. */
  private async guestFor(exchanges: Exchange[]): Promise<GuestProcess> {
    const { attempt } = exchanges[0]!;
    const work = workOf(attempt);
    const python = this.pythonOf(attempt);
    const idle = python && !work.isolated && this.takeIdle(python.kind, work);
    const differs = ({ attempt: next }: Exchange, index: number): boolean =>
      index > 0 && (!idle || idOf(workOf(next)) !== python.id);
    const end = exchanges.findIndex(differs);
    if (end > 0) for (const { resolve } of exchanges.splice(end)) resolve(NOT_RUN);
    if (idle) return idle;
    const spec: ProcessSpec = {
      argv: python?.argv ?? [process.execPath, ...resolutionFlags(), asset('isolated.js')],
      cwd: work.cwd ?? process.cwd(),
      env: python && !work.isolated ? python.env : work.env,
      output: attempt.output,
      ...terminalOf(work),
      trace: attempt.trace,
    };
    return new GuestProcess(python?.kind ?? NODE, this.spawner, this.loader.under(work.env)).start(spec);
  }

  /** The instances of a map share one search of the PATH. A later step may be given an interpreter that is new. */
  private pythonOf(attempt: Attempt): Python | undefined {
    const work = workOf(attempt);
    if (!isPython(work.file)) return undefined;
    const id = idOf(work);
    if (this.lastPython?.id === id && this.lastPython.foundAt > attempt.readyAt) return this.lastPython;
    const [foundAt, start] = [performance.timeOrigin + performance.now(), pythonStart(work, this.spawner.env)];
    const [argv, { env }] = [argvOf(start), start];
    // The process is not started with all of them, but must be able to hand them to its children.
    checkVariables(work.env);
    this.lastPython = { id, foundAt, argv, env, kind: JSON.stringify([argv, work.cwd ?? process.cwd(), env]) };
    return this.lastPython;
  }
}

const workOf = (attempt: Attempt): ModuleWork => attempt.work as ModuleWork;

/** Work with the same id runs in the same kind of process. */
function idOf({ file, dir, cwd, env }: ModuleWork): string {
  return JSON.stringify([file, dir, cwd ?? process.cwd(), env]);
}

function targetOf({ file, export: name, method }: ModuleWork): string {
  return `${file} ${name} ${method?.arguments[0]}`;
}

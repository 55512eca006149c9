// A process that serves the coordinator across many steps, and talks to it in lines over descriptor 3.

import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Companion, CompanionListener, CompanionStart } from '@orch/core';
import { describeExit, exitOf } from './commands.js';
import { spawnControlled } from './control.js';
import type { Machine } from './machine.js';
import type { PipePair } from './pipes.js';
import { checkStart, withEnv } from './programs.js';

/** Rejects with StepFailure if the program cannot be started. */
export async function startCompanion(
  machine: Machine,
  start: CompanionStart,
  listener: CompanionListener,
): Promise<Companion> {
  checkStart(start.argv, start.cwd, start.env, machine.env);
  return new Process(machine, start, await machine.pipes.take(listener.output), listener);
}

/** A whole turn of the event loop delivers all that has been written, at a fraction of the cost of draining pipes. */
function afterOutput(action: () => void): void {
  setImmediate(() => setImmediate(action));
}

class Process implements Companion {
  private readonly child: ChildProcess;
  private readonly control: Socket | undefined;
  private readonly exited: Promise<void>;

  constructor(
    private readonly machine: Machine,
    start: CompanionStart,
    pipes: PipePair,
    listener: CompanionListener,
  ) {
    pipes.outlivesRun = start.interactive === true;
    const env = withEnv(machine.env, start.env);
    const hear = (line: string): void => afterOutput(() => listener.hear(line));
    ({ child: this.child, control: this.control } = spawnControlled({ ...start, env }, pipes, hear));
    this.exited = new Promise((resolve) => {
      const end = (exitCode: number, cause: string): void => {
        this.control?.destroy();
        pipes.finish();
        if (this.child.pid !== undefined) machine.sessions.keep(this.child.pid);
        listener.exit(exitCode, cause);
        resolve();
      };
      this.child.on('error', (error) => end(1, `could not start: ${error.message}`));
      this.child.on('exit', (code, signal) => {
        const exit = exitOf(code, signal);
        afterOutput(() => end(exit.code, describeExit(exit)));
      });
    });
  }

  send(line: string): void {
    this.control?.write(`${line}\n`);
  }

  dismiss(): Promise<void> {
    this.control?.end();
    return this.exited;
  }

  async kill(): Promise<void> {
    const { pid, exitCode, signalCode } = this.child;
    if (pid !== undefined && exitCode === null && signalCode === null) await this.machine.sessions.end([pid]);
  }
}

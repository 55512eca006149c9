// The launcher's first process, which forks the others.

import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { LAUNCHER_NAME } from '../table.js';
import { encodeRequest, errorIn, newAddress, RECORD, recordReader } from './wire.js';

export class Server {
  readonly address = newAddress();
  isAlive = true;
  private readonly child: ChildProcess;
  private readonly control: Socket | undefined;
  private readonly waiting: ((error?: Error) => void)[] = [];
  /** Rejects if the program does not run here. */
  readonly ready = this.answer();

  constructor(
    readonly program: string,
    env: NodeJS.ProcessEnv,
  ) {
    this.child = spawn(program, ['serve', this.address], {
      argv0: LAUNCHER_NAME,
      env,
      cwd: '/',
      stdio: ['ignore', 'ignore', 'ignore', 0, 1, 2, 'pipe'],
    });
    const lose = (error?: Error): void => {
      this.isAlive = false;
      for (const settle of this.waiting.splice(0)) settle(error ?? new Error('the launcher has ended'));
    };
    this.child.on('error', lose).unref();
    this.control = (this.child.stdio?.at(-1) as Socket | null) ?? undefined;
    const read = recordReader((kind, payload) => {
      this.waiting.shift()?.(kind === RECORD.failed ? errorIn(payload) : undefined);
      if (this.waiting.length === 0) this.control?.unref();
    });
    this.control?.on('data', read).on('error', lose);
    this.control?.on('close', () => lose());
  }

  ask(fields: readonly string[]): Promise<void> {
    if (!this.isAlive) return Promise.reject(new Error('the launcher has ended'));
    this.control?.ref().write(encodeRequest(fields));
    return this.answer();
  }

  close(): void {
    this.control?.destroy();
  }

  private answer(): Promise<void> {
    return new Promise((resolve, reject) => this.waiting.push((error) => (error ? reject(error) : resolve())));
  }
}

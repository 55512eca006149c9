// Starts processes through the program in ../../launcher. Node's spawn copies the page tables of the whole coordinator
// each time, and Node can neither adopt orphans, measure a child, nor act after its own death.

import { messageOf } from '@orch/core';
import { errorCode } from '@orch/files';
import type { FileLock, Launched, Launcher, LockOptions, ProcessSpec } from '../launcher.js';
import type { PipePair } from '../pipes.js';
import { takeLock } from './lock.js';
import { launcherPrograms } from './program.js';
import { Server } from './server.js';
import { Supervisor } from './supervisor.js';

/** These say nothing about the program, which may well start later. */
const SHORTAGES = new Set(['EMFILE', 'ENFILE', 'EAGAIN', 'ENOMEM']);

export class NativeLauncher implements Launcher {
  /** Why there is no launcher, once that is known. */
  private absence: string | undefined;
  private server: Server | undefined;
  private starting: Promise<Server | undefined> | undefined;
  private readonly supervisors = new Set<Supervisor>();
  private readonly idle: Supervisor[] = [];

  constructor(private readonly env: NodeJS.ProcessEnv) {}

  async whyAbsent(): Promise<string | undefined> {
    await this.connect();
    return this.absence;
  }

  async program(): Promise<string | undefined> {
    return (await this.connect())?.program;
  }

  async launch(spec: ProcessSpec, pipes: PipePair): Promise<Launched | undefined> {
    let supervisor = this.idle.pop();
    while (supervisor && !supervisor.isAlive) supervisor = this.idle.pop();
    if (!supervisor) {
      const server = await this.connect();
      if (!server) return undefined;
      supervisor = new Supervisor(
        server.address,
        (free) => this.idle.push(free),
        (gone) => this.supervisors.delete(gone),
      );
      this.supervisors.add(supervisor);
    }
    return supervisor.launch(spec, pipes);
  }

  async lock(file: string, options: LockOptions): Promise<FileLock | undefined> {
    const server = await this.connect();
    return server && takeLock(server.address, file, options);
  }

  /** See `obey` in launcher/server.c. Resolves to false without a launcher. */
  async ask(fields: readonly string[]): Promise<boolean> {
    const server = await this.connect();
    await server?.ask(fields);
    return server !== undefined;
  }

  close(): void {
    this.idle.length = 0;
    for (const supervisor of this.supervisors) supervisor.close();
    this.server?.close();
  }

  private async connect(): Promise<Server | undefined> {
    if (this.absence !== undefined || this.server?.isAlive) return this.server;
    this.starting ??= this.start().finally(() => {
      this.starting = undefined;
    });
    return this.starting;
  }

  private async start(): Promise<Server | undefined> {
    this.server = undefined;
    try {
      for (const program of launcherPrograms(this.env)) {
        try {
          const server = new Server(program, this.env);
          await server.ready;
          this.server = server;
          break;
        } catch (error) {
          if (SHORTAGES.has(errorCode(error) ?? '')) throw error;
        }
      }
    } catch (error) {
      if (SHORTAGES.has(errorCode(error) ?? '')) throw error;
      this.absence = messageOf(error);
    }
    return this.server;
  }
}

// Starts processes with Node's own spawn, which works everywhere.

import { type IOType, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import type { Socket } from 'node:net';
import { channelOver } from './channel.js';
import { type Exit, exitOf } from './exit.js';
import type { Launched, Launcher, ProcessSpec } from './launcher.js';
import type { PipePair } from './pipes.js';
import { withEnv } from './programs.js';

export class NodeLauncher implements Launcher {
  constructor(private readonly env: NodeJS.ProcessEnv) {}

  async launch(spec: ProcessSpec, pipes: PipePair): Promise<Launched> {
    const { argv, cwd, env, stdin, endlessStdin, interactive, hear, files } = spec;
    const input = stdin !== undefined || endlessStdin ? 'pipe' : interactive ? 'inherit' : 'ignore';
    const options = { cwd, env: withEnv(this.env, env), detached: !interactive };
    const child = pipes.lendTo((stdout, stderr) => {
      const stdio: (IOType | number | undefined)[] = [input, stdout, stderr, hear ? 'pipe' : 'ignore'];
      const opened: number[] = [];
      try {
        for (const [descriptor, file] of Object.entries(files ?? {})) {
          opened.push(fs.openSync(file, 'r+'));
          stdio[+descriptor] = opened.at(-1);
        }
        return spawn(argv[0]!, argv.slice(1), { ...options, stdio: Array.from(stdio, (each) => each ?? 'ignore') });
      } finally {
        for (const fd of opened) fs.closeSync(fd);
      }
    });
    if (child.pid === undefined) throw (await once(child, 'error'))[0];
    // A program need not read its input.
    if (!endlessStdin) child.stdin?.on('error', () => {}).end(stdin ?? '');
    const socket = child.stdio[3] as Socket | undefined;
    return {
      pid: child.pid,
      exited: new Promise<Exit>((resolve) => child.on('exit', (code, signal) => resolve(exitOf(code, signal)))),
      channel: hear && channelOver(socket!, hear),
      detach() {
        socket?.destroy();
        child.unref();
      },
    };
  }
}

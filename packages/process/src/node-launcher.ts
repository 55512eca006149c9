// Starts processes with Node's own spawn, which works everywhere.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { type Exit, exitOf } from './exit.js';
import type { Channel, Launched, Launcher, ProcessSpec } from './launcher.js';
import type { PipePair } from './pipes.js';
import { withEnv } from './programs.js';

export class NodeLauncher implements Launcher {
  constructor(private readonly env: NodeJS.ProcessEnv) {}

  async launch({ argv, cwd, env, stdin, interactive, hear }: ProcessSpec, pipes: PipePair): Promise<Launched> {
    const input = stdin !== undefined ? 'pipe' : interactive ? 'inherit' : 'ignore';
    const options = { cwd, env: withEnv(this.env, env), detached: !interactive };
    const child = pipes.lendTo((stdout, stderr) =>
      spawn(argv[0]!, argv.slice(1), {
        ...options,
        stdio: [input, stdout, stderr, ...(hear ? ['pipe' as const] : [])],
      }),
    );
    if (child.pid === undefined) throw (await once(child, 'error'))[0];
    // A program need not read its input.
    child.stdin?.on('error', () => {}).end(stdin ?? '');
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

  close(): void {}
}

function channelOver(socket: Socket, hear: (line: string) => void): Channel {
  let pending = '';
  // The process's exit tells all that a broken connection would.
  socket.setEncoding('utf8').on('error', () => {});
  socket.on('data', (text: string) => {
    const lines = text.split('\n');
    lines[0] = pending + lines[0];
    pending = lines.pop()!;
    for (const line of lines) hear(line);
  });
  return {
    send: (line) => void socket.write(`${line}\n`),
    end: () => void socket.end(),
    closed: new Promise((resolve) => socket.on('close', () => resolve())),
  };
}

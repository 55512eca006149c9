// Starts a process that talks to the coordinator in lines, over descriptor 3.

import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { PipePair } from './pipes.js';

export interface Start {
  argv: readonly string[];
  cwd: string;
  env: NodeJS.ProcessEnv;
  /** It shares orch's standard input and terminal, so it cannot have a session of its own. */
  interactive?: boolean;
}

export interface Controlled {
  child: ChildProcess;
  /** Undefined if it could not start. */
  control: Socket | undefined;
}

export function spawnControlled(start: Start, pipes: PipePair, hear: (line: string) => void): Controlled {
  const { argv, cwd, env, interactive } = start;
  const stdin = interactive ? 'inherit' : 'ignore';
  const child = pipes.lendTo((stdout, stderr) =>
    spawn(argv[0]!, argv.slice(1), { cwd, env, detached: !interactive, stdio: [stdin, stdout, stderr, 'pipe'] }),
  );
  pipes.listen();
  const control = child.stdio?.[3] as Socket | undefined;
  if (control) {
    // Its exit tells the caller all that a broken connection would.
    const lines = createInterface({ input: control.on('error', () => {}) });
    lines.on('line', hear).on('error', () => {});
  }
  return { child, control };
}

// Runs one attempt of a command.

import { spawn } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { type CommandWork, StepFailure } from '@orch/core';
import { makeScratchFolder } from '@orch/files';
import type { Attempt, Outcome } from '@orch/scheduler';
import type { Cancellation } from '../cancellation.js';
import { type Exit, Launchers } from './launchers.js';
import type { Machine } from './machine.js';
import type { PipePair } from './pipes.js';
import { checkStart, withEnv } from './programs.js';

/** Most short commands have ended by then, and their output is read in one go. */
const LISTEN_AFTER_MS = 5;
const MAX_CAPTURE_BYTES = 256 << 20;

export function exitOf(code: number | null, signal: NodeJS.Signals | null): Exit {
  return signal
    ? { code: 128 + os.constants.signals[signal], signal: os.constants.signals[signal] }
    : { code: code ?? 1 };
}

export function describeExit({ code, signal }: Exit): string {
  const name = Object.entries(os.constants.signals).find(([, number]) => number === (signal ?? code - 128))?.[0];
  if (signal) return `was ended by ${name ?? `signal ${signal}`}`;
  if (code === 127) return 'exited with code 127: a program was not found. Install it, or add its folder to PATH.';
  if (code === 126) return 'exited with code 126: a program could not be run. Is it executable (chmod +x)?';
  return `exited with code ${code}${name && code < 160 ? ` (${name})` : ''}`;
}

export class Commands {
  private readonly launchers: Launchers;

  constructor(private readonly machine: Machine) {
    this.launchers = new Launchers(machine.env);
  }

  async run(work: CommandWork, attempt: Attempt, cancellation: Cancellation): Promise<Outcome> {
    if (!work.script) return this.runProgram(work, attempt, cancellation);
    const folder = makeScratchFolder();
    try {
      const file = path.join(folder, work.script.name);
      fs.writeFileSync(file, work.script.text);
      return await this.runProgram({ ...work, argv: [...work.argv, file] }, attempt, cancellation);
    } finally {
      fs.rmSync(folder, { recursive: true, force: true });
    }
  }

  close(): void {
    this.launchers.close();
  }

  private async runProgram(given: CommandWork, attempt: Attempt, cancellation: Cancellation): Promise<Outcome> {
    const work = given.values ? { ...given, env: { ...given.env, ...given.values } } : given;
    const { env, pipes, sessions } = this.machine;
    checkStart(work.argv, work.cwd, work.env, env);
    let captured: Buffer[] | undefined = work.capture ? [] : undefined;
    let capturedBytes = 0;
    const pair: PipePair = await pipes.take((stream, data) => {
      if (work.stdoutFirst && stream === 'stderr') pair.drainStdout();
      if (!captured || stream === 'stderr') return attempt.output(stream, data);
      capturedBytes += data.length;
      if (capturedBytes <= MAX_CAPTURE_BYTES) captured.push(data);
    });

    pair.outlivesRun = work.interactive === true;

    let pid: number | undefined;
    let ending: Promise<void> | undefined;
    const onStart = (started: number): void => {
      pid = started;
      cancellation.onCancel(() => {
        ending = sessions.end([started]);
      });
    };
    const listener = setTimeout(() => pair.listen(), LISTEN_AFTER_MS);
    let exit: Exit | undefined;
    try {
      exit = (await this.launchers.run(work, pair.paths, onStart)) ?? (await this.spawn(work, pair, onStart));
      if (!ending && !pair.drain()) await pair.settle();
    } finally {
      cancellation.onCancel(undefined);
      if (pid !== undefined && (ending || exit?.code !== 0)) await (ending ?? sessions.end([pid]));
      else if (pid !== undefined) sessions.keep(pid);
      clearTimeout(listener);
      pair.finish();
    }

    if (capturedBytes > MAX_CAPTURE_BYTES) throw new StepFailure('its output is over 256 MiB, too much to save');
    const result = captured && Buffer.concat(captured).toString();
    captured = undefined;
    if (exit.code === 0) return { exitCode: 0, result };
    // What it printed may say why it failed.
    if (result) attempt.output('stdout', Buffer.from(result));
    return { exitCode: exit.code, error: { message: describeExit(exit) } };
  }

  private spawn(work: CommandWork, pair: PipePair, onStart: (pid: number) => void): Promise<Exit> {
    const [program, ...args] = work.argv;
    const stdin = work.stdin !== undefined ? 'pipe' : work.interactive ? 'inherit' : 'ignore';
    const options = {
      cwd: work.cwd,
      env: withEnv(this.machine.env, { PWD: work.cwd, ...work.env }),
      detached: !work.interactive,
    };
    const child = pair.lendTo((stdout, stderr) =>
      spawn(program!, args, { ...options, stdio: [stdin, stdout, stderr] }),
    );
    if (child.pid !== undefined) onStart(child.pid);
    // A program need not read its input.
    child.stdin?.on('error', () => {}).end(work.stdin ?? '');
    return new Promise((resolve, reject) => {
      child.on('error', reject).on('exit', (code, signal) => resolve(exitOf(code, signal)));
    });
  }
}

// Runs one attempt of a command.

import fs from 'node:fs';
import path from 'node:path';
import { type CommandWork, StepFailure } from '@orch/core';
import { type Child, type Exit, faultAmong, type Spawner } from '@orch/process';
import type { Jobserver, Share } from '@orch/process/jobserver';
import type { Attempt, Outcome } from '@orch/scheduler';
import type { Cancellation } from './cancellation.js';
import { CPUS_VARIABLE, wholeCpus } from './cpus.js';
import { terminalOf } from './terminal.js';

const MAX_CAPTURE_BYTES = 256 << 20;

export class Commands {
  private jobserver: Promise<Jobserver> | undefined;

  constructor(private readonly spawner: Spawner) {}

  async run(work: CommandWork, attempt: Attempt, cancellation: Cancellation): Promise<Outcome> {
    const folder = work.script && (await this.spawner.scratchPath());
    let share: Share | undefined;
    try {
      if (work.jobserver) share = await this.shareFor(work, attempt);
      const argv = folder ? [...work.argv, writeScript(folder, work.script!)] : work.argv;
      return await this.runProgram(folder ? { ...work, argv } : work, attempt, cancellation, share);
    } finally {
      share?.close();
      if (folder) fs.rmSync(folder, { recursive: true, force: true });
    }
  }

  private async shareFor(work: CommandWork, attempt: Attempt): Promise<Share> {
    this.jobserver ??= import('@orch/process/jobserver').then(({ Jobserver }) => new Jobserver(this.spawner));
    return (await this.jobserver).open(work.jobserver!, work, wholeCpus(attempt), attempt.spareCpus);
  }

  private async runProgram(
    work: CommandWork,
    attempt: Attempt,
    cancellation: Cancellation,
    share: Share | undefined,
  ): Promise<Outcome> {
    const { argv, cwd, stdin } = work;
    let captured: Buffer[] | undefined = work.capture ? [] : undefined;
    let capturedBytes = 0;
    const terminal = terminalOf(work);
    const child: Child = await this.spawner.spawn({
      argv,
      cwd,
      env: { PWD: cwd, ...work.env, ...work.values, ...share?.env, [CPUS_VARIABLE]: String(wholeCpus(attempt)) },
      trace: attempt.trace,
      stdin,
      // Watchers such as esbuild's take the end of their input as the order to stop.
      endlessStdin: attempt.service !== undefined,
      interactive: terminal.interactive,
      files: share ? { ...share.files, ...terminal.files } : terminal.files,
      output: (stream, data) => {
        if (work.stdoutFirst && stream === 'stderr') child.output.drainStdout();
        if (!captured || stream === 'stderr') return attempt.output(stream, data);
        capturedBytes += data.length;
        if (capturedBytes <= MAX_CAPTURE_BYTES) captured.push(data);
        else if (captured.splice(0).length > 0) void child.end();
      },
    });

    let exit: Exit | undefined;
    attempt.started?.(child);
    cancellation.onCancel(() => void child.end());
    try {
      exit = await child.exited;
      if (!cancellation.cancelled && !attempt.service && !child.output.drain()) await child.output.settle();
    } finally {
      cancellation.onCancel(undefined);
      if (cancellation.cancelled || attempt.service || exit?.code !== 0) await child.end();
      child.release();
    }

    if (capturedBytes > MAX_CAPTURE_BYTES) throw new StepFailure('its output is over 256 MiB, too much to save');
    const result = captured && Buffer.concat(captured).toString();
    captured = undefined;
    const usage = await child.measure();
    if (exit.code === 0) return { exitCode: 0, result, usage };
    // What it printed may say why it failed.
    if (result) attempt.output('stdout', Buffer.from(result));
    const searchPath = work.env?.PATH ?? this.spawner.env.PATH ?? '';
    const fault = exit.signal || cancellation.cancelled ? undefined : faultAmong(argv, cwd, searchPath, exit.code);
    const message = fault ? `exited with code ${exit.code}; ${fault}` : child.describe(exit);
    return { exitCode: exit.code, error: { message }, usage };
  }
}

function writeScript(folder: string, { name, text }: NonNullable<CommandWork['script']>): string {
  const file = path.join(folder, name);
  fs.mkdirSync(folder);
  fs.writeFileSync(file, text);
  return file;
}

// Runs one attempt of a command.

import fs from 'node:fs';
import path from 'node:path';
import { type CommandWork, StepFailure } from '@orch/core';
import { makeScratchFolder } from '@orch/files';
import { type Child, describeExit, type Exit, type Spawner } from '@orch/process';
import type { Attempt, Outcome } from '@orch/scheduler';
import type { Cancellation } from './cancellation.js';

const MAX_CAPTURE_BYTES = 256 << 20;

export class Commands {
  constructor(private readonly spawner: Spawner) {}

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

  private async runProgram(work: CommandWork, attempt: Attempt, cancellation: Cancellation): Promise<Outcome> {
    const { argv, cwd, stdin, interactive } = work;
    let captured: Buffer[] | undefined = work.capture ? [] : undefined;
    let capturedBytes = 0;
    const child: Child = await this.spawner.spawn({
      argv,
      cwd,
      env: { PWD: cwd, ...work.env, ...work.values },
      stdin,
      interactive,
      output: (stream, data) => {
        if (work.stdoutFirst && stream === 'stderr') child.output.drainStdout();
        if (!captured || stream === 'stderr') return attempt.output(stream, data);
        capturedBytes += data.length;
        if (capturedBytes <= MAX_CAPTURE_BYTES) captured.push(data);
        else if (captured.splice(0).length > 0) void child.end();
      },
    });

    let exit: Exit | undefined;
    cancellation.onCancel(() => void child.end());
    try {
      exit = await child.exited;
      if (!cancellation.cancelled && !child.output.drain()) await child.output.settle();
    } finally {
      cancellation.onCancel(undefined);
      if (cancellation.cancelled || exit?.code !== 0) await child.end();
      child.release();
    }

    if (capturedBytes > MAX_CAPTURE_BYTES) throw new StepFailure('its output is over 256 MiB, too much to save');
    const result = captured && Buffer.concat(captured).toString();
    captured = undefined;
    if (exit.code === 0) return { exitCode: 0, result };
    // What it printed may say why it failed.
    if (result) attempt.output('stdout', Buffer.from(result));
    return { exitCode: exit.code, error: { message: describeExit(exit) } };
  }
}

// One run from the command line, with its views and reports.

import path from 'node:path';
import { type Run, RunHost, type RunRequest, startRun } from '@orch/api/wiring';
import { InvalidInput, type LogLevel, type Pipeline } from '@orch/core';
import type { OutputMode } from '@orch/report';
import { readContextFile } from '@orch/source';
import { EXIT, type Terminal } from '../terminal.js';
import { withFurtherWords } from './further-words.js';
import { Reports } from './reports.js';

export interface RunFlags extends Omit<RunRequest, 'context'> {
  jobs?: number;
  /** In bytes. */
  memory?: number;
  queue?: string;
  contextPath?: string;
  contextOut?: string;
  summary?: string;
  junit?: string;
  trace?: string;
  watch?: boolean;
  output?: OutputMode;
  quiet?: boolean;
  logLevel?: LogLevel;
  logFile?: string;
  /** The words after `--`. */
  furtherWords?: readonly string[];
  /** What to type in order to resume. */
  resumeCommand?: string;
}

/** What to run. */
export interface Subject {
  file: string;
  load(host: RunHost): Promise<Pipeline>;
  home?: RunRequest['home'];
}

export function runHostFor(terminal: Terminal, { jobs, memory, logLevel }: RunFlags): RunHost {
  return new RunHost({ jobs, memory, logLevel, onOutput: (_, data) => terminal.screen.write('stderr', data) });
}

/** Stops the host. Throws InvalidInput if nothing could run. */
export async function runOnce(
  terminal: Terminal,
  subject: Subject,
  flags: RunFlags,
  host: RunHost,
): Promise<{ exitCode: number; run: Run }> {
  const reports = new Reports(terminal, flags);
  try {
    const [pipeline, context] = await allOrEveryProblem(
      subject.load(host),
      flags.contextPath === undefined ? undefined : readContextFile(path.resolve(flags.contextPath)),
    );
    await reports.open();
    if (flags.queue && !flags.dryRun) await host.connect(flags.queue, pipeline);
    const request = flags.furtherWords?.length ? await withFurtherWords(flags, pipeline) : flags;
    const onFailureAtTerminal = (exitCode: number | undefined): Promise<void> => terminal.noteFailure(exitCode);
    const whole = { ...request, context, home: subject.home, onFailureAtTerminal };
    const run = await startRun(host, pipeline, whole, reports.listeners);
    await terminal.attend(run);
    const written = reports.finish(run);
    return {
      run,
      exitCode: terminal.interruptedWith ?? (run.state.status === 'succeeded' && written ? EXIT.success : EXIT.failure),
    };
  } finally {
    reports.close();
    await host.stop();
  }
}

async function allOrEveryProblem<A, B>(a: Promise<A>, b: Promise<B> | undefined): Promise<[A, B | undefined]> {
  const errors = (await Promise.allSettled([a, b])).flatMap((outcome) =>
    outcome.status === 'rejected' ? [outcome.reason as unknown] : [],
  );
  if (errors.length > 1 && errors.every((error) => error instanceof InvalidInput))
    throw new InvalidInput(errors.flatMap((error) => error.diagnostics));
  return Promise.all([a, b]);
}

// `run`, `from-pipeline` and `from-class`.

import path from 'node:path';
import { InvalidInput, type LogLevel, type Pipeline } from '@orch/core';
import type { OutputMode } from '@orch/report';
import { readContextFile } from '@orch/source';
import { type Run, type RunRequest, startRun } from '../run.js';
import { Workspace } from '../workspace.js';
import { defaultFile, fileOrDefault } from './files.js';
import { Reports } from './reports.js';
import { EXIT, shellWord, type Terminal } from './terminal.js';

export interface RunFlags extends Omit<RunRequest, 'context'> {
  jobs?: number;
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
  /** What to type in order to resume. */
  resumeCommand?: string;
}

/** What to run. */
export interface Subject {
  file: string;
  load(workspace: Workspace): Promise<Pipeline>;
  home?: RunRequest['home'];
}

export async function runFile(terminal: Terminal, given: string | undefined, flags: RunFlags): Promise<number> {
  if ((given ?? defaultFile()) === undefined) {
    const picked = await (await import('./discovery.js')).choosePipeline(terminal);
    if (picked === undefined) return EXIT.declined;
    const resumeCommand = flags.resumeCommand?.replace('orch run', (start) => `${start} ${shellWord(picked)}`);
    return runFile(terminal, picked, { ...flags, resumeCommand });
  }
  const file = fileOrDefault(given);
  return runSubject(terminal, { file, load: (workspace) => workspace.load(file) }, flags);
}

export function runClass(terminal: Terminal, target: string, flags: RunFlags): Promise<number> {
  const load = async (workspace: Workspace): Promise<Pipeline> =>
    (await import('@orch/format-orch')).loadClass(target, workspace.hostFor(target));
  const identity = path.resolve(target);
  return runSubject(terminal, { file: identity, load, home: { identity, dir: process.cwd() } }, flags);
}

export async function runSubject(terminal: Terminal, subject: Subject, flags: RunFlags): Promise<number> {
  const { contextPath, contextOut } = flags;
  if (
    contextPath !== undefined &&
    contextOut !== undefined &&
    contextOut !== '-' &&
    flags.watch &&
    path.resolve(contextPath) === path.resolve(contextOut)
  ) {
    throw new InvalidInput('with --watch, --context-out cannot be the --context-path file');
  }
  if (flags.watch) return (await import('./watch.js')).watch(terminal, subject, flags);
  return (await runOnce(terminal, subject, flags, workspaceFor(terminal, flags))).exitCode;
}

export function workspaceFor(terminal: Terminal, { jobs, logLevel }: RunFlags): Workspace {
  return new Workspace({ jobs, logLevel, onOutput: (_, data) => terminal.screen.write('stderr', data) });
}

/** Stops the workspace. Throws InvalidInput if nothing could run. */
export async function runOnce(
  terminal: Terminal,
  subject: Subject,
  flags: RunFlags,
  workspace: Workspace,
): Promise<{ exitCode: number; run: Run }> {
  const reports = new Reports(terminal, flags);
  try {
    const [pipeline, context] = await allOrEveryProblem(
      subject.load(workspace),
      flags.contextPath === undefined ? undefined : readContextFile(path.resolve(flags.contextPath)),
    );
    await reports.open();
    if (flags.queue && !flags.dryRun) await workspace.connect(flags.queue, pipeline);
    const run = startRun(workspace, pipeline, { ...flags, context, home: subject.home }, reports.listeners);
    await terminal.attend(run);
    const written = reports.finish(run);
    return {
      run,
      exitCode: terminal.interruptedWith ?? (run.state.status === 'succeeded' && written ? EXIT.success : EXIT.failure),
    };
  } finally {
    reports.close();
    await workspace.stop();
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

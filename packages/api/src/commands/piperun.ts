// `orch piperun`, with that tool's exit codes: 0 for success, 1 for any failure and 2 for success with issues.

import path from 'node:path';
import type { Pipeline } from '@orch/core';
import { displayPath } from '@orch/files';
import {
  type Definition,
  describeWarning,
  PiperunPipeline,
  preview,
  select,
  targetsOf,
  userFolder,
} from '@orch/format-piperun';
import { readSource } from '@orch/source';
import { sharedCacheFolder } from '../places.js';
import type { Workspace } from '../workspace.js';
import { type RunFlags, runOnce, workspaceFor } from './run.js';
import { EXIT, type Terminal } from './terminal.js';

const WITH_ISSUES = 2;

export interface PiperunFlags extends RunFlags {
  stage?: string;
  job?: string;
  verbose?: boolean;
  /** From --param. */
  assignments: ReadonlyMap<string, string>;
}

export async function run(terminal: Terminal, given: string, flags: PiperunFlags): Promise<number> {
  if (flags.dryRun) return plan(terminal, given, flags);
  const file = path.resolve(given);
  const load = async (workspace: Workspace): Promise<Pipeline> =>
    new PiperunPipeline(readSource(file), workspace.hostFor(file), flags.verbose === true);
  const all = {
    ...flags,
    targets: targetsOf(flags),
    output: flags.output ?? (flags.verbose ? undefined : 'failed'),
    cacheDir: sharedCacheFolder(flags) ?? path.join(userFolder(), 'cache'),
  };
  const { exitCode, run: ended } = await runOnce(terminal, { file, load }, all, workspaceFor(terminal, all));
  return exitCode === EXIT.success && ended.context().result === 'SucceededWithIssues' ? WITH_ISSUES : exitCode;
}

/** Prints its warnings. */
function read(terminal: Terminal, file: string, flags: PiperunFlags, toRun: boolean): Definition {
  const whole = preview(readSource(path.resolve(file)), flags.assignments, toRun);
  const { definition, warnings } = select(whole, targetsOf(flags));
  const { yellow } = terminal.style('stderr');
  for (const warning of [...whole.warnings.map(describeWarning), ...warnings])
    terminal.say(`${yellow('warning:')} ${warning}`);
  return definition;
}

function print(terminal: Terminal, lines: readonly string[]): number {
  for (const line of lines) terminal.print(line);
  return EXIT.success;
}

export async function validate(terminal: Terminal, file: string, flags: PiperunFlags): Promise<number> {
  read(terminal, file, flags, false);
  return print(terminal, [`${displayPath(path.resolve(file))} is valid`]);
}

export async function list(terminal: Terminal, file: string, flags: PiperunFlags): Promise<number> {
  const { listOf } = await import('@orch/format-piperun/listing');
  return print(terminal, listOf(read(terminal, file, flags, false)));
}

export async function plan(terminal: Terminal, file: string, flags: PiperunFlags): Promise<number> {
  const { planOf } = await import('@orch/format-piperun/listing');
  return print(terminal, planOf(read(terminal, file, flags, true)));
}

/** The graph of the stages, and then that of each stage's jobs. */
export async function visualize(terminal: Terminal, file: string, flags: PiperunFlags): Promise<number> {
  const [{ graphsOf }, { outline }, { textGraph }] = await Promise.all([
    import('@orch/format-piperun/outline'),
    import('@orch/report/outline'),
    import('@orch/report/graph-text'),
  ]);
  const style = terminal.style('stdout');
  const blocks: string[] = [];
  for (const [title, steps] of graphsOf(read(terminal, file, flags, false))) {
    blocks.push([style.bold(title), ...textGraph(await outline({ plan: steps }), style)].join('\n'));
  }
  return print(terminal, [blocks.join('\n\n')]);
}

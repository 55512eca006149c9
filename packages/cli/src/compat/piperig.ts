// `orch piperig …`, with piperig's exit codes.

import fs from 'node:fs';
import path from 'node:path';
import type { RunHost } from '@orch/api/wiring';
import { VERSION } from '@orch/api/wiring';
import { InvalidInput, type Pipeline } from '@orch/core';
import { causeOf, errorCode, statOf } from '@orch/files';
import { CONFIG_STARTER, type Starter, starterFor } from '@orch/format-piperig/starters';
import { readSource, suggestFile } from '@orch/source';
import { Argument, type Command } from 'commander';
import { examples, perform } from '../action.js';
import { withServeOptions } from '../commands/serve.js';
import { resumeCommand, split, wholeNumber, withSomeRunOptions } from '../options.js';
import type { RunFlags } from '../running/once.js';
import { runSubject } from '../running/subject.js';
import type { ServeFlags } from '../serving/server.js';
import { EXIT, type Terminal } from '../terminal.js';

const format = (): Promise<typeof import('@orch/format-piperig')> => import('@orch/format-piperig');
const finder = (): Promise<typeof import('@orch/format-piperig/find')> => import('@orch/format-piperig/find');

/** A mistake on the command line. */
class Refusal extends InvalidInput {}

/** For shared code that reads the command line, and knows nothing of these exit codes. */
function refusing<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof InvalidInput ? new Refusal(error.diagnostics) : error;
  }
}

function existing(target: string): { file: string; isFolder: boolean } {
  const file = path.resolve(target);
  const stats = target === '' ? undefined : statOf(file);
  if (!stats) throw new Refusal(`"${target}" does not exist`, suggestFile(file));
  return { file, isFolder: stats.isDirectory() };
}

async function pipesOf(target: string): Promise<string[]> {
  const { file, isFolder } = existing(target);
  if (!isFolder) return [file];
  const { pipesIn } = await finder();
  return refusing(() => pipesIn(file));
}

/** Whatever its name. */
async function loadAsPipe(host: RunHost, file: string): Promise<Pipeline> {
  return (await format()).loadPipe(readSource(file, 'pipe'), host.loadHostFor(file));
}

function runTarget(terminal: Terminal, target: string, flags: RunFlags): Promise<number> {
  const { file, isFolder } = existing(target);
  if (!isFolder) return runSubject(terminal, { file, load: (host) => loadAsPipe(host, file) }, flags);
  const load = async (host: RunHost): Promise<Pipeline> =>
    (await format()).loadFolder(file, await pipesOf(target), host.loadHostFor(file));
  return runSubject(terminal, { file, load, home: { identity: file, dir: process.cwd() } }, flags);
}

async function checkTarget(terminal: Terminal, target: string, overrides: ReadonlyMap<string, string>): Promise<void> {
  const { preview } = await import('@orch/format-piperig/preview');
  for (const line of preview(await pipesOf(target), overrides, process.env)) terminal.print(line);
}

async function list(terminal: Terminal, folder: string): Promise<void> {
  for (const { path: shown, description } of (await finder()).listPipes(await pipesOf(folder))) {
    terminal.print(description ? `${shown} — ${description}` : shown);
  }
}

/** Asks for a pipe or a folder of them. Resolves to nothing if the user leaves. */
async function choose({ color }: Terminal): Promise<{ target: string; mode?: string } | undefined> {
  const { canPick, pick } = await import('@orch/report/picker');
  if (!canPick()) throw new Refusal('name a pipe or a folder', 'picking one from a list needs a terminal');
  const pipes = (await finder()).listPipes(await pipesOf('.'));
  if (pipes.length === 0) throw new Refusal('every pipe here is hidden', 'name the one to run');
  const folders = new Set(pipes.flatMap((pipe) => foldersOf(pipe.path)).sort());
  const items = [
    ...pipes.map(({ path: label, description }) => ({ label, description })),
    ...[...folders].map((label) => ({ label })),
  ];
  const picked = await pick({ title: 'piperig', items, modes: ['run', 'check'], quitKey: 'q', color });
  return picked && { target: items[picked.index]!.label, mode: picked.mode };
}

/** `a/` and `a/b/` for `a/b/c.pipe.yaml`. */
function foldersOf(file: string): string[] {
  return Array.from(file.matchAll(/\//g), ({ index }) => file.slice(0, index + 1));
}

async function serve(terminal: Terminal, schedule: string, flags: ServeFlags): Promise<number> {
  const { file } = existing(schedule);
  return (await import('../serving/server.js')).serve(terminal, file, flags, { overlap: true, load: loadAsPipe });
}

function init(terminal: Terminal): void {
  write(terminal, CONFIG_STARTER);
}

function create(terminal: Terminal, kind: 'pipe' | 'schedule', name: string): void {
  if (name === '' || name.endsWith('/')) throw new Refusal(`the new ${kind} needs a name`);
  write(terminal, starterFor(kind, name));
}

function write(terminal: Terminal, { file, text }: Starter): void {
  try {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    const isTaken = errorCode(error) === 'EEXIST' && statOf(file, false) !== undefined;
    throw new Refusal(isTaken ? `${file} already exists` : `cannot write ${file}: ${causeOf(error)}`);
  }
  terminal.print(`Created ${file}`);
}

async function manual(terminal: Terminal): Promise<void> {
  terminal.print((await import('@orch/format-piperig/manual')).MANUAL);
}

function version(terminal: Terminal): void {
  terminal.print(`orch ${VERSION}, for the pipes of piperig 0.4.1`);
}

const RUN_OPTIONS = [
  '--resume',
  '--dry-run',
  '--output',
  '--quiet',
  '--no-color',
  '--summary',
  '--junit',
  '--trace',
  '--log-level',
  '--log-file',
  '--state-dir',
];

/** piperig exits with 1 for a mistake on the command line. It keeps 2 for faults in files. */
function act(command: Command, action: (terminal: Terminal) => unknown): Promise<never> {
  return perform(command, async (terminal) => {
    try {
      return await action(terminal);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      terminal.complain(error);
      return EXIT.failure;
    }
  });
}

function targetAndOverrides(words: string[]): [string | undefined, Map<string, string>] {
  const { names, assignments } = refusing(() => split(words));
  if (names.length > 1) throw new Refusal(`unexpected argument "${names[1]}"`, 'overrides are given as key=value');
  return [names[0], assignments];
}

function addRun(parent: Command): void {
  const run = parent
    .command('run')
    .description('run a pipe or a folder of pipes, or pick one from a list')
    .usage('[PIPE | FOLDER] [key=value...] [options]')
    .argument('[arguments...]')
    .option('-j, --jobs <n>', 'how many calls of a step run at once (default: 1)', wholeNumber);
  withSomeRunOptions(run, RUN_OPTIONS).action((words: string[], flags: RunFlags) =>
    act(run, async (terminal) => {
      const [named, assignments] = targetAndOverrides(words);
      const chosen = named === undefined ? await choose(terminal) : { target: named, mode: 'run' };
      if (!chosen) return EXIT.declined;
      if (chosen.mode === 'check') return checkTarget(terminal, chosen.target, assignments);
      const again = named === undefined ? resumeCommand(chosen.target) : resumeCommand();
      return runTarget(terminal, chosen.target, { ...flags, assignments, resumeCommand: again });
    }),
  );
}

function addCheck(parent: Command): void {
  const check = parent
    .command('check')
    .description('validate a pipe or a folder of pipes, and show every call')
    .usage('PIPE | FOLDER [key=value...] [options]')
    .argument('<arguments...>');
  withSomeRunOptions(check, ['--no-color']).action((words: string[]) =>
    act(check, (terminal) => {
      const [target, overrides] = targetAndOverrides(words);
      if (target === undefined) throw new Refusal('name a pipe or a folder');
      return checkTarget(terminal, target, overrides);
    }),
  );
}

export function addTo(program: Command): void {
  const parent = program
    .command('piperig')
    .description("run piperig's pipes, with its commands and exit codes")
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? EXIT.success : EXIT.failure))
    .addHelpText(
      'after',
      examples(
        'orch piperig check pipes/images.pipe.yaml quality=90',
        'orch piperig run pipes/backfill.pipe.yaml --jobs 4 --resume',
        'orch piperig serve schedule.yaml',
      ),
    );
  addRun(parent);
  addCheck(parent);
  withServeOptions(parent.command('serve'))
    .description('run pipes on a schedule')
    .action((schedule: string, flags: ServeFlags, command: Command) =>
      act(command, (terminal) => serve(terminal, schedule, flags)),
    );
  parent
    .command('list')
    .description('list the pipes that are not hidden')
    .argument('[folder]', 'where to look', '.')
    .action((folder: string) => act(parent, (terminal) => list(terminal, folder)));
  parent
    .command('init')
    .description('write a .piperig.yaml')
    .action(() => act(parent, (terminal) => init(terminal)));
  parent
    .command('new')
    .description('write NAME.pipe.yaml, or a schedule in NAME.yaml')
    .addArgument(new Argument('<kind>').choices(['pipe', 'schedule']))
    .argument('<name>')
    .action((kind: 'pipe' | 'schedule', name: string) => act(parent, (terminal) => create(terminal, kind, name)));
  parent
    .command('llm')
    .description('print a manual of pipes, for a person or a language model')
    .action(() => act(parent, (terminal) => manual(terminal)));
  parent
    .command('version')
    .description('print the version')
    .action(() => act(parent, (terminal) => version(terminal)));
}

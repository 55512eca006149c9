// `orch piperig …`, with piperig's exit codes.

import fs from 'node:fs';
import path from 'node:path';
import { InvalidInput, type Pipeline } from '@orch/core';
import { causeOf, errorCode, statOf } from '@orch/files';
import { loadFolder, loadPipe } from '@orch/format-piperig';
import { CONFIG_STARTER, type Starter, starterFor } from '@orch/format-piperig/starters';
import { readSource, suggestFile } from '@orch/source';
import { VERSION } from '../build.js';
import type { Workspace } from '../workspace.js';
import { type RunFlags, runSubject } from './run.js';
import type { ServeFlags } from './serve.js';
import { EXIT, type Terminal } from './terminal.js';

const finder = (): Promise<typeof import('@orch/format-piperig/find')> => import('@orch/format-piperig/find');

/** A mistake on the command line, for which piperig exits with 1. It keeps 2 for faults in files. */
export class Refusal extends InvalidInput {}

export async function withExitCodes(terminal: Terminal, action: () => unknown): Promise<unknown> {
  try {
    return await action();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    terminal.complain(error);
    return EXIT.failure;
  }
}

/** For shared code that reads the command line, and knows nothing of these exit codes. */
export function refusing<T>(read: () => T): T {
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
async function loadAsPipe(workspace: Workspace, file: string): Promise<Pipeline> {
  return loadPipe(readSource(file, 'pipe'), workspace.hostFor(file));
}

export function run(terminal: Terminal, target: string, flags: RunFlags): Promise<number> {
  const { file, isFolder } = existing(target);
  if (!isFolder) return runSubject(terminal, { file, load: (workspace) => loadAsPipe(workspace, file) }, flags);
  const load = async (workspace: Workspace): Promise<Pipeline> =>
    loadFolder(file, await pipesOf(target), workspace.hostFor(file));
  return runSubject(terminal, { file, load, home: { identity: file, dir: process.cwd() } }, flags);
}

export async function check(terminal: Terminal, target: string, overrides: ReadonlyMap<string, string>): Promise<void> {
  const { preview } = await import('@orch/format-piperig/preview');
  for (const line of preview(await pipesOf(target), overrides, process.env)) terminal.print(line);
}

export async function list(terminal: Terminal, folder: string): Promise<void> {
  for (const { path: shown, description } of (await finder()).listPipes(await pipesOf(folder))) {
    terminal.print(description ? `${shown} — ${description}` : shown);
  }
}

/** Asks for a pipe or a folder of them. Resolves to nothing if the user leaves. */
export async function choose({ color }: Terminal): Promise<{ target: string; mode?: string } | undefined> {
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

export async function serve(terminal: Terminal, schedule: string, flags: ServeFlags): Promise<number> {
  const { file } = existing(schedule);
  return (await import('./serve.js')).serve(terminal, file, flags, { overlap: true, load: loadAsPipe });
}

export function init(terminal: Terminal): void {
  write(terminal, CONFIG_STARTER);
}

export function create(terminal: Terminal, kind: 'pipe' | 'schedule', name: string): void {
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

export async function manual(terminal: Terminal): Promise<void> {
  terminal.print((await import('@orch/format-piperig/manual')).MANUAL);
}

export function version(terminal: Terminal): void {
  terminal.print(`orch ${VERSION}, for the pipes of piperig 0.4.1`);
}

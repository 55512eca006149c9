// Commands that read a pipeline and run nothing.

import { RunHost } from '@orch/api/wiring';
import type { Pipeline } from '@orch/core';
import { displayPath } from '@orch/files';
import { inertLines } from '@orch/report';
import { dotGraph, mermaidGraph } from '@orch/report/graph-languages';
import { textGraph } from '@orch/report/graph-text';
import { listLines, planJson, planLines } from '@orch/report/listing';
import { type OutlineOptions, outline } from '@orch/report/outline';
import { inert } from '@orch/report/style';
import { type Command, Option } from 'commander';
import { examples, perform } from '../action.js';
import { findPipelines, pipelineLines } from '../discovery.js';
import { defaultFile, fileOrDefault } from '../files.js';
import type { Terminal } from '../terminal.js';

const GRAPHS = { text: textGraph, mermaid: mermaidGraph, dot: dotGraph };

export async function loadOnly(file: string | undefined): Promise<Pipeline> {
  const host = new RunHost();
  try {
    return await host.load(fileOrDefault(file));
  } finally {
    await host.close();
  }
}

async function validate(terminal: Terminal, file: string | undefined): Promise<void> {
  const pipeline = await loadOnly(file);
  for (const warning of pipeline.warnings ?? []) terminal.say(`warning: ${inertLines(warning)}`);
  const sections = pipeline.outline();
  const count = [sections.steps, sections.onSuccess, sections.onFailure, sections.finally].flatMap(
    (plan) => plan ?? [],
  ).length;
  terminal.print(`${displayPath(pipeline.file)} is valid: ${count} ${count === 1 ? 'step' : 'steps'}`);
}

async function plan(
  terminal: Terminal,
  file: string | undefined,
  flags: OutlineOptions & { json?: boolean },
): Promise<void> {
  const sections = await outline((await loadOnly(file)).outline(), flags);
  printAll(terminal, flags.json ? [planJson(sections)] : planLines(sections, terminal.style('stdout')));
}

/** Where there is no pipeline to list the steps of, it lists the pipelines. */
async function list(terminal: Terminal, file: string | undefined, flags: OutlineOptions): Promise<void> {
  const pipelines = (file ?? defaultFile()) === undefined ? findPipelines() : [];
  if (pipelines.length > 0) return printAll(terminal, pipelineLines(pipelines));
  const sections = (await loadOnly(file)).outline();
  printAll(terminal, listLines(await outline(sections, flags), terminal.style('stdout')));
  for (const note of sections.notes ?? []) terminal.print(`\n${inert(note)}`);
}

async function graph(
  terminal: Terminal,
  file: string | undefined,
  flags: OutlineOptions & { format: keyof typeof GRAPHS },
): Promise<void> {
  printAll(
    terminal,
    GRAPHS[flags.format](await outline((await loadOnly(file)).outline(), flags), terminal.style('stdout')),
  );
}

function printAll(terminal: Terminal, lines: readonly string[]): void {
  for (const line of lines) terminal.print(line);
}

type File = string | undefined;

function aboutFile(program: Command, name: string, description: string): Command {
  return program.command(name).description(description).argument('[file]').option('--no-color', 'use no colour');
}

function listing(program: Command, name: string, description: string): Command {
  return aboutFile(program, name, description).option('--instances', 'show the instances of every fan-out');
}

export function addTo(program: Command): void {
  aboutFile(program, 'validate', 'check a pipeline, and run nothing').action(
    (file: File, _: unknown, command: Command) => perform(command, async (terminal) => validate(terminal, file)),
  );

  listing(program, 'list', "list a pipeline's steps").action((file: File, flags: OutlineOptions, command: Command) =>
    perform(command, async (terminal) => list(terminal, file, flags)),
  );

  listing(program, 'plan', "show a pipeline's phases, and the size of each fan-out")
    .option('--json', 'print JSON')
    .action((file: File, flags: { json?: boolean }, command: Command) =>
      perform(command, async (terminal) => plan(terminal, file, flags)),
    );

  listing(program, 'graph', "draw a pipeline's graph")
    .addOption(new Option('--format <format>', 'what to print').choices(['text', 'mermaid', 'dot']).default('text'))
    .addHelpText('after', examples('orch graph', 'orch graph --format dot | dot -Tsvg > graph.svg'))
    .action((file: File, flags: { format: 'text' | 'mermaid' | 'dot' }, command: Command) =>
      perform(command, async (terminal) => graph(terminal, file, flags)),
    );
}

// Commands that read a pipeline and run nothing.

import type { Pipeline } from '@orch/core';
import { displayPath } from '@orch/files';
import { dotGraph, mermaidGraph } from '@orch/report/graph-languages';
import { textGraph } from '@orch/report/graph-text';
import { listLines, planJson, planLines } from '@orch/report/listing';
import { outline } from '@orch/report/outline';
import { inert } from '@orch/report/style';
import { Workspace } from '../workspace.js';
import { findPipelines, pipelineLines } from './discovery.js';
import { defaultFile, fileOrDefault } from './files.js';
import type { Terminal } from './terminal.js';

const GRAPHS = { text: textGraph, mermaid: mermaidGraph, dot: dotGraph };

export async function loadOnly(file: string | undefined): Promise<Pipeline> {
  const workspace = new Workspace();
  try {
    return await workspace.load(fileOrDefault(file));
  } finally {
    await workspace.close();
  }
}

export async function validate(terminal: Terminal, file: string | undefined): Promise<void> {
  const pipeline = await loadOnly(file);
  const count = [pipeline.plan, pipeline.onSuccess, pipeline.onFailure, pipeline.finally].flatMap(
    (plan) => plan ?? [],
  ).length;
  terminal.print(`${displayPath(pipeline.file)} is valid: ${count} ${count === 1 ? 'step' : 'steps'}`);
}

export async function plan(terminal: Terminal, file: string | undefined, { json }: { json?: boolean }): Promise<void> {
  const sections = await outline(await loadOnly(file));
  printAll(terminal, json ? [planJson(sections)] : planLines(sections, terminal.style('stdout')));
}

/** Where there is no pipeline to list the steps of, it lists the pipelines. */
export async function list(terminal: Terminal, file: string | undefined): Promise<void> {
  const pipelines = (file ?? defaultFile()) === undefined ? findPipelines() : [];
  if (pipelines.length > 0) return printAll(terminal, pipelineLines(pipelines));
  const pipeline = await loadOnly(file);
  printAll(terminal, listLines(await outline(pipeline), terminal.style('stdout')));
  // They are what `orch run` takes in place of steps.
  if (pipeline.groups) terminal.print(`\ngroups: ${inert([...pipeline.groups.keys()].join(', '))}`);
}

export async function graph(
  terminal: Terminal,
  file: string | undefined,
  { format }: { format: keyof typeof GRAPHS },
): Promise<void> {
  printAll(terminal, GRAPHS[format](await outline(await loadOnly(file)), terminal.style('stdout')));
}

function printAll(terminal: Terminal, lines: readonly string[]): void {
  for (const line of lines) terminal.print(line);
}

// Commands that read a pipeline and run nothing.

import { Graph, type Pipeline, toJson } from '@orch/core';
import { displayPath } from '@orch/files';
import { Workspace } from '../workspace.js';
import { fileOrDefault } from './files.js';
import type { Terminal } from './terminal.js';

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
  const phases = new Graph((await loadOnly(file)).plan).phases();
  if (json) {
    const steps = phases.flatMap((members, phase) =>
      members.map(({ name, dependsOn = [], description = null }) => ({ name, phase, dependsOn, description })),
    );
    terminal.print(toJson({ version: 1, phases: phases.map((members) => members.map(({ name }) => name)), steps }, 2));
    return;
  }
  phases.forEach((members, phase) => {
    terminal.print(`Phase ${phase}`);
    for (const { name, description } of members) terminal.print(`  ${name}${description ? `  ${description}` : ''}`);
  });
}

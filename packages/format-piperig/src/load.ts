// Where running a pipe, or a folder of pipes, begins. The context of the run holds the overrides.

import { type Given, type LoadHost, type Pipeline, type Plan, pipelineParts, type Scope, toText } from '@orch/core';
import { displayPath } from '@orch/files';
import type { Source } from '@orch/source';
import { PIPES_BENEATH } from './names.js';
import { Planner } from './plan.js';
import type { Parameters } from './templates.js';
import { readTree, type Tree } from './tree.js';
import { checkTemplates } from './unknown-keys.js';

/** Throws InvalidInput. */
export function loadPipe(source: Source, host: LoadHost): Pipeline {
  const tree = readTree([source], host.env);
  const pipe = tree.pipes[0]!;
  const plan = plannerFor(tree, host).planOf(pipe, overridesOf);
  return { ...pipelineOf(tree, plan), file: source.file, description: pipe.description };
}

/** The pipes are one run, so that resuming does not repeat those that succeeded. Throws InvalidInput. */
export function loadFolder(folder: string, files: readonly string[], host: LoadHost): Pipeline {
  const tree = readTree(files, host.env);
  const pipes = new Map(tree.pipes.map((pipe) => [displayPath(pipe.file), pipe]));
  const plan = plannerFor(tree, host).planOfAll(pipes, overridesOf);
  return { ...pipelineOf(tree, plan), file: folder, globs: [{ dir: folder, inputs: [PIPES_BENEATH] }] };
}

/** Calls stay one at a time inside a run that uses every core, unless the user asks otherwise. */
function plannerFor(tree: Tree, host: LoadHost): Planner {
  return new Planner(tree, host.jobs ?? 1);
}

function pipelineOf({ pipes, sources, project }: Tree, steps: Plan): Omit<Pipeline, 'file'> {
  function start({ values, assignments }: Given): Parameters {
    const overrides = new Map([...values, ...assignments].map(([key, value]) => [key, toText(value)]));
    checkTemplates(pipes, overrides);
    return overrides;
  }
  const parts = pipelineParts({ steps });
  const run: Pipeline['run'] = (flow, selection) => {
    for (const warning of project.warnings) flow.warn(warning);
    return parts.run(flow, selection);
  };
  return { ...parts, format: 'piperig', jobs: 1, sources, start, run };
}

function overridesOf({ context }: Scope): Parameters {
  return new Map(Object.entries(context as Record<string, string>));
}

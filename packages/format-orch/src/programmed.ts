// Asks a pipeline in TypeScript or Python for its description, and checks it.

import path from 'node:path';
import { type Diagnostic, type Env, isPython, type LoadHost, type ModuleWork } from '@orch/core';
import { displayPath, readIfThere } from '@orch/files';
import { readDotenv } from '@orch/source';
import type { Checked, Problem } from './definition.js';
import { translate } from './description.js';
import { DESCRIBE, type Description } from './handles.js';
import { validate } from './validate.js';

export interface Described extends Checked {
  locate(problem: Problem): Promise<Diagnostic>;
}

export async function describe(file: string, host: LoadHost): Promise<Described> {
  const dir = path.dirname(file);
  const method = { name: DESCRIBE, arguments: [] };
  const work: ModuleWork = { kind: 'module', file, export: 'default', dir, method, needsResult: true };
  const description = (await host.call(isPython(file) ? { ...work, env: dotenvOf(dir, host) } : work)) as Description;
  const { data, problems: early } = translate(description, isPython(file));
  const { definition, problems } = validate(data, false);
  // A step that could not be described would seem to have further faults.
  const own = description.problems ?? [];
  return {
    definition,
    problems: own.length > 0 ? own : [...early, ...problems],
    locate: async (problem) => locate(file, description, problem),
  };
}

/** It may choose the interpreter, which the pipeline's own `env` cannot do for its loading. */
function dotenvOf(dir: string, host: LoadHost): Env | undefined {
  const variables = [...readDotenv(path.join(dir, '.env'))].filter(([name]) => host.env[name] === undefined);
  return variables.length > 0 ? Object.fromEntries(variables) : undefined;
}

function locate(file: string, { places = [] }: Description, { path: at, message, hint, warning }: Problem): Diagnostic {
  // A step comes before its options.
  const [, place] = places.findLast(([start]) => start.every((name, index) => name === at[index])) ?? [];
  if (!place) return { message: `${displayPath(file)}: ${at.join('.')}: ${message}`, hint, warning };
  const source = readIfThere(place[0])?.toString().split(/\r?\n/)[place[1] - 1] ?? '';
  const column = source.search(/\S|$/) + 1;
  const location = { file: displayPath(place[0]), line: place[1], column, source, length: source.trim().length };
  return { message, hint, warning, location };
}

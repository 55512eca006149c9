// Finds the function behind a step's name.

import path from 'node:path';
import { didYouMean, isPython } from '@orch/core';
import { statOf } from '@orch/files';
import type { Runtime } from '../run/runtime.js';
import { PyError } from '../values/errors.js';
import type { Dict } from '../values/model.js';
import { COMMAND_STEPS } from './commands.js';
import { CONTEXT_STEPS } from './context.js';
import { CONTROL_STEPS } from './control.js';
import { FILE_STEPS } from './files.js';
import { pype } from './pype.js';
import { REWRITE_STEPS } from './rewrite.js';
import { runScript } from './script.js';
import { runInPython, type StepFunction } from './step.js';
import { SYSTEM_STEPS } from './system.js';
import { venv } from './venv.js';

const PREFIX = 'pypyr.steps.';
const SCRIPT_EXTENSIONS = ['ts', 'mts', 'cts', 'tsx', 'js', 'mjs', 'cjs'];

const tar: StepFunction = async (context, step) => (await import('./tar.js')).tar(context, step);

export const BUILT_IN_STEPS: ReadonlyMap<string, StepFunction> = new Map(
  [COMMAND_STEPS, CONTEXT_STEPS, CONTROL_STEPS, FILE_STEPS, REWRITE_STEPS, SYSTEM_STEPS, { pype, tar, venv }]
    .flatMap((steps) => Object.entries(steps))
    .map(([name, step]) => [PREFIX + name, step]),
);

export function isReserved(name: string): boolean {
  return name.startsWith('pypyr.');
}

export function suggestStep(name: string): string | undefined {
  const shortNames = [...BUILT_IN_STEPS.keys()].map((full) => full.slice(PREFIX.length));
  const short = name.split('.').at(-1)!;
  // A user's module may well resemble a built-in step.
  if (!isReserved(name) && !shortNames.includes(short)) return undefined;
  return didYouMean(short, shortNames)?.replace('"', `"${PREFIX}`);
}

/** The file of a user's module, if one of the folders has it. Within a folder, Python comes first. */
export function findModule(name: string, folders: Iterable<string>): string | undefined {
  const endings = ['.py', '/__init__.py', ...SCRIPT_EXTENSIONS.map((extension) => `.${extension}`)];
  const stems = [...folders].map((folder) => path.join(folder, ...name.split('.')));
  return stems.flatMap((stem) => endings.map((ending) => stem + ending)).find((file) => statOf(file)?.isFile());
}

export async function resolveStep(name: string, runtime: Runtime, inputs: Dict): Promise<StepFunction> {
  const builtIn = BUILT_IN_STEPS.get(name);
  if (builtIn) return builtIn;
  if (isReserved(name)) {
    throw new PyError('pypyr.errors.PyModuleNotFoundError', `there is no step ${name}.`, { hint: suggestStep(name) });
  }
  const file = findModule(name, runtime.moduleFolders);
  if (file && !isPython(file)) return (context) => runScript(context, file, inputs);
  await runtime.python.call('find_step', name);
  return runInPython;
}

// What `check` prints: every call of a pipe, with its parameters.

import type { LoadHost } from '@orch/core';
import { displayPath } from '@orch/files';
import { Calls } from './calls.js';
import type { Pipe } from './pipe.js';
import type { Parameters } from './templates.js';
import { readTree } from './tree.js';
import { checkTemplates } from './unknown-keys.js';
import type { Circumstances } from './values.js';

/** Throws InvalidInput before the first line, if any of the pipes could not run. */
export function* preview(files: readonly string[], overrides: Parameters, env: LoadHost['env']): Generator<string> {
  const { pipes, circumstances, project } = readTree(files, env);
  checkTemplates(pipes, overrides);
  for (const warning of project.warnings) yield `warning: ${warning}`;
  for (const pipe of pipes) {
    if (pipe !== pipes[0]) yield '';
    yield* pipeLines(pipe, overrides, circumstances);
  }
}

function* pipeLines(pipe: Pipe, overrides: Parameters, circumstances: Circumstances): Generator<string> {
  let total = 0;
  yield `Pipe: ${displayPath(pipe.file)}${pipe.description ? ` (${pipe.description})` : ''}`;
  for (const [index, step] of pipe.steps.entries()) {
    const calls = new Calls(pipe, step, circumstances);
    total += calls.count;
    yield '';
    yield `  Step ${index + 1}: ${[step.job.text, ...factorsOf(calls)].join(' × ')} = ${counted(calls.count)}`;
    for (const warning of calls.warnings) yield `    warning: ${warning}`;
    let number = 0;
    for (const call of calls) {
      const shown = [...call.parameters(overrides)].map(([key, value]) => `${oneLine(key)}=${oneLine(value)}`);
      number++;
      if (shown.length > 0) yield `    ${number}. ${shown.join('  ')}`;
    }
  }
  yield '';
  yield `  Total: ${counted(total)}`;
}

function factorsOf({ each, loop }: Calls): string[] {
  const looped = loop.map(([key, values]) => `${values.length} ${key}`);
  return each.length > 0 ? [`${each.length} each`, ...looped] : looped;
}

function counted(calls: number): string {
  return `${calls} ${calls === 1 ? 'call' : 'calls'}`;
}

function oneLine(text: string): string {
  return /\p{Cc}/u.test(text) ? JSON.stringify(text) : text;
}

// Finds the project's own scripts that a command runs, which are its code. It reads only plain words.

import path from 'node:path';
import type { OneOrMany } from './definition.js';

const INTERPRETER = /^(\.|source|exec|(ba|z)?sh|node|tsx|python[\d.]*|ruby|perl|pwsh)$/;
const BEFORE_COMMAND = /^(\w+=.*|then|do|else|if|!|\{)$/;

function programOf(words: readonly string[]): string | undefined {
  const [program = '', ...args] = words.slice(words.findIndex((word) => !BEFORE_COMMAND.test(word)));
  if (INTERPRETER.test(path.basename(program))) return args.find((word) => !word.startsWith('-'));
  return program.includes('/') ? program : undefined;
}

/** One for each command, in order. Undefined stands for a command that names no file of the project. */
export function programsOf(run: OneOrMany, cwd: string): (string | undefined)[] {
  const commands = Array.isArray(run)
    ? [run.map(String)]
    : String(run)
        .split(/[\n;&|]+/)
        .map((command) => command.replace(/["']/g, '').trim().split(/\s+/));
  return commands
    .filter(([first]) => first && !first.startsWith('#'))
    .map(programOf)
    .map((file) => (file === undefined || path.isAbsolute(file) ? undefined : path.resolve(cwd, file)));
}

// Explains the faults in starting a program that the system would report in riddles.

import path from 'node:path';
import { type Env, StepFailure } from '@orch/core';
import { displayPath, findProgram, statOf } from '@orch/files';
import type { ProcessSpec } from './launcher.js';
import { scriptFault } from './scripts.js';

/** Linux's limit for one argument or variable. */
const MAX_STRING_BYTES = 128 * 1024 - 1;
/** The usual limit for all of them, less room for the inherited environment. */
const MAX_TOTAL_BYTES = 2_000_000;
const POINTER_BYTES = 8;
const NOT_FOUND = 127;
const NOT_EXECUTABLE = 126;

/** For the system's own tools, whatever has become of PATH. */
export const TOOL_ENV = { PATH: `/usr/bin:/bin:${process.env.PATH}` };

export function withEnv(base: NodeJS.ProcessEnv, env: Env | undefined): NodeJS.ProcessEnv {
  if (!env) return base;
  const merged = Object.entries({ ...base, ...env });
  return Object.fromEntries(merged.filter((entry): entry is [string, string] => typeof entry[1] === 'string'));
}

/** The room that a string takes when a program is started. Throws StepFailure. */
function measure(text: string, what: string): number {
  const bytes = Buffer.byteLength(text);
  if (text.includes('\0')) throw new StepFailure(`${what} holds a NUL character, which no program can be given`);
  if (bytes > MAX_STRING_BYTES) {
    throw new StepFailure(`${what} has ${bytes} bytes, past the system's size limit of 128 KiB. Pass it in a file.`);
  }
  return bytes + 1 + POINTER_BYTES;
}

/** Throws StepFailure. `total` is the room that is taken already. */
export function checkVariables(env: Env | undefined, total = 0): void {
  for (const name in env) total += measure(`${name}=${env[name]}`, `the value of ${name}`);
  if (total > MAX_TOTAL_BYTES) {
    throw new StepFailure("the command's values are past the system's size limit of 2 MB. Pass them in a file.");
  }
}

/** Throws StepFailure. */
export function checkSizes({ argv, cwd, env }: ProcessSpec): void {
  measure(cwd, 'the working folder');
  checkVariables(
    env,
    argv.reduce((total, argument) => total + measure(argument, 'an argument'), 0),
  );
}

/** Throws StepFailure if the step's own folder or program is why it did not start. */
export function explainStart({ argv, cwd, env }: ProcessSpec, base: NodeJS.ProcessEnv, code: string | undefined): void {
  if (!statOf(cwd)?.isDirectory()) throw new StepFailure(`the working folder ${displayPath(cwd)} does not exist`);
  const [program = ''] = argv;
  const searchPath = env?.PATH ?? base.PATH ?? '/usr/bin:/bin';
  if (findProgram(program, cwd, searchPath)) {
    if (code === 'ENOENT') {
      const cause =
        scriptFault(program, cwd, searchPath, true) ?? 'the interpreter or loader that it names was not found.';
      throw new StepFailure(`${program} could not be run: ${cause}`, { exitCode: NOT_FOUND });
    }
    if (code !== 'EACCES' && code !== 'ETXTBSY') return;
    const cause = code === 'EACCES' ? 'permission denied' : 'it is still open for writing';
    throw new StepFailure(`${program} could not be run: ${cause}`, { exitCode: NOT_EXECUTABLE });
  }
  const isThere = statOf(path.resolve(cwd, program))?.isFile();
  if (isThere && program.includes('/')) {
    throw new StepFailure(`${program} is not executable. Run: chmod +x ${program}`, { exitCode: NOT_EXECUTABLE });
  }
  let mend = program.includes('/') ? `It was looked for from ${cwd}.` : 'Install it, or add its folder to PATH.';
  if (isThere) mend = `Write ./${program} for the file in the working folder.`;
  else if (program.includes(' ')) mend = 'In a list, each argument is an item of its own.';
  throw new StepFailure(`the program "${program}" was not found. ${mend}`, { exitCode: NOT_FOUND });
}

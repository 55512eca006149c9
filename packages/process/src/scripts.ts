// Finds what is wrong with the first line of a script, which the system and the shells report in riddles.

import fs from 'node:fs';
import path from 'node:path';
import { findProgram, statOf } from '@orch/files';

const HEAD_BYTES = 512;
const MAX_WORDS = 50;

function firstLineOf(file: string): string {
  try {
    if (!statOf(file)?.isFile()) return '';
    const [fd, head] = [fs.openSync(file, 'r'), Buffer.alloc(HEAD_BYTES)];
    try {
      return head.toString('utf8', 0, fs.readSync(fd, head)).split('\n', 1)[0]!;
    } finally {
      fs.closeSync(fd);
    }
  } catch {
    return '';
  }
}

/** `executed` says that the system may have been asked to start it. If not, only a shell minds its line ends. */
export function scriptFault(name: string, cwd: string, searchPath: string, executed: boolean): string | undefined {
  const line = firstLineOf(findProgram(name, cwd, searchPath) ?? path.resolve(cwd, name));
  const [, mark, program = '', argument] = /^(\uFEFF?)#!\s*(\S*)(?:\s+(?:-\S+\s+)*(\S+))?/.exec(line) ?? [];
  const interpreter = path.basename(program) === 'env' ? argument : program;
  const isShell = /\.(ba)?sh$/.test(name) || /(^|\/)(ba|da|z|k)?sh$/.test(interpreter ?? '');
  if (!isShell && !(executed && interpreter)) return undefined;
  if (line.endsWith('\r')) return `${name} has Windows (CRLF) line ends. Save it with Unix (LF) ones.`;
  if (mark) return `${name} has a byte order mark before its #! line. Save it without.`;
  const missing = executed && [program, interpreter].find((each) => each && !findProgram(each, cwd, searchPath));
  return missing ? `the #! line of ${name} names ${missing}, which was not found.` : undefined;
}

/** For a command that has failed: the fault of a script that it names, in its own words or a shell's. */
export function faultAmong(argv: readonly string[], cwd: string, searchPath: string, code: number): string | undefined {
  const words = argv.flatMap((argument) => argument.split(/[\s;&|()'"]+/, MAX_WORDS)).slice(0, MAX_WORDS);
  const executed = code === 126 || code === 127;
  for (const word of new Set(words)) {
    const fault = (executed || /[./]/.test(word)) && word && scriptFault(word, cwd, searchPath, executed);
    if (fault) return fault;
  }
  return undefined;
}

// Finds the project's own scripts that a command runs, which are its code. It reads only plain words.

import path from 'node:path';
import { isPython, type Programs } from '@orch/core';
import type { OneOrMany } from './definition.js';

const INTERPRETER = /^(\.|source|exec|(ba|z)?sh|node|tsx|python[\d.]*|ruby|perl|pwsh)$/;
const OTHER_INTERPRETER = /^(dash|ksh|fish|ts-node|deno|bun|php|lua|Rscript|julia|pypy\d*)$/;
const BEFORE_COMMAND = /^(\w+=.*|then|do|else|if|!|\{)$/;
const WRAPPER =
  /^(env|timeout|time|nice|ionice|nohup|setsid|stdbuf|taskset|flock|sudo|command|exec|xargs|npx|cross-env|xvfb-run|while|until|elif)$/;
/** These run a program after `run` or `exec`. */
const RUNNER = /^(uv|poetry|pdm|pipenv|pixi|conda|mamba|micromamba|bundle|pnpm|npm|yarn)$/;
/** Options of interpreters whose value comes before the script, as in `node --import ./hooks.js main.js`. */
const TAKES_VALUE = /^(-[rWXI]|-\w*o|--(import|require|loader|env-file))$/;
/** Spares most short commands the rest. */
const COULD_NAME_ONE = /[./]|sh|source|exec|node|tsx|py|ruby|perl|deno|bun|php|lua|Rscript|julia/;
const SHELL = /(^|\/)(ba|da|k|z)?sh$/;
const PYTHON = /^(python[\d.]*|pytest)$/;

const isInterpreter = (word: string): boolean =>
  INTERPRETER.test(path.basename(word)) || OTHER_INTERPRETER.test(path.basename(word));
const isOption = (word: string): boolean => word.startsWith('-');
const wordsOf = (command: string): string[] => command.trim().split(/\s+/);
const withoutPrelude = (words: readonly string[]): string[] =>
  words.slice(words.findIndex((word) => !BEFORE_COMMAND.test(word)));

function directProgramOf([program = '', ...args]: readonly string[]): string | undefined {
  if (INTERPRETER.test(path.basename(program))) return args.find((word) => !isOption(word));
  return program.includes('/') ? program : undefined;
}

function isWrapper([program = '', next]: readonly string[]): boolean {
  return WRAPPER.test(path.basename(program)) || (RUNNER.test(program) && (next === 'run' || next === 'exec'));
}

/** The command without what wraps it. Wrappers' options are not known, so it begins at what looks like a program. */
function unwrapped(words: readonly string[]): readonly string[] {
  let rest = words;
  while (isWrapper(rest) || (SHELL.test(rest[0] ?? '') && /^-\w*c$/.test(rest[1] ?? ''))) {
    // flock's first operand is its lock file.
    const args = rest.slice(rest[0] === 'flock' ? rest.findIndex((word, i) => i > 0 && !isOption(word)) + 1 || 1 : 1);
    const start = args.findIndex((word, i) => {
      if (isOption(word) || BEFORE_COMMAND.test(word) || /^([\d.,]+[smhd]?|run|exec)$/.test(word)) return false;
      const couldBeValue = /^(-\w|--[\w-]+)$/.test(args[i - 1] ?? '');
      return !couldBeValue || word.includes('/') || word === 'cd' || isInterpreter(word) || isWrapper([word]);
    });
    const folder = rest[0] === 'env' && args.indexOf('-C') >= 0 ? args.indexOf('-C') + 1 : -1;
    rest = start < 0 ? [] : start === folder ? ['env', ...args.slice(start + 1)] : args.slice(start);
  }
  return rest;
}

/** The words of an unwrapped command that may name its script. */
function candidatesOf([program = '', ...args]: readonly string[]): string[] {
  if (!isInterpreter(program)) return program.includes('/') || isPython(program) ? [program] : [];
  const candidates: string[] = [];
  for (const [i, word] of args.entries()) {
    if (isOption(word) || word === 'run') continue;
    candidates.push(word);
    if (!TAKES_VALUE.test(args[i - 1] ?? '')) break;
  }
  return candidates;
}

/** The instances of a fan-out have one script. */
let last: { run: OneOrMany; cwd: string; programs: Programs | undefined } | undefined;

/** Undefined if it names no script, and runs no Python. */
export function programsOf(run: OneOrMany, cwd: string): Programs | undefined {
  if (last?.run !== run || last.cwd !== cwd)
    last = { run, cwd, programs: COULD_NAME_ONE.test(String(run)) ? findPrograms(run, cwd) : undefined };
  return last.programs;
}

function findPrograms(run: OneOrMany, cwd: string): Programs | undefined {
  const text = Array.isArray(run) ? '' : String(run).replace(/["']/g, '');
  const commands = (Array.isArray(run) ? [run.map(String)] : text.split(/[\n;&|]+/).map(wordsOf))
    .filter(([first]) => first && !first.startsWith('#'))
    .map(withoutPrelude);
  const inProject = (file: string | undefined, folder: string): string | undefined =>
    file === undefined || path.isAbsolute(file) ? undefined : path.resolve(folder, file);
  const direct = commands.map((words) => inProject(directProgramOf(words), cwd));
  const indirect = new Set<string>();
  let python: string | undefined;
  /** The working folder, and those to which `popd` and `cd -` return. Each subshell has a list of its own. */
  const shells = [[cwd]];
  const take = (command: readonly string[]): void => {
    const folders = shells.at(-1)!;
    const words = unwrapped(withoutPrelude(command));
    const [program = '', target = ''] = words.filter((word, i) => i === 0 || !/^-./.test(word));
    const into = command[0] === 'env' && command.includes('-C') ? command[command.indexOf('-C') + 1] : undefined;
    const folder = path.resolve(folders.at(-1)!, into ?? '');
    if (program === 'pushd' || (program === 'cd' && target !== '-')) folders.push(path.resolve(folder, target));
    else if ((program === 'popd' || program === 'cd') && folders.length > 1) folders.pop();
    if (PYTHON.test(path.basename(program))) python ??= program.includes('/') ? path.resolve(folder, program) : program;
    else if (isPython(program)) python ??= 'python3';
    for (const word of candidatesOf(words)) indirect.add(inProject(word, folder) ?? '');
  };
  if (Array.isArray(run)) take(run.map(String));
  for (const piece of text
    .replace(/\\\n/g, ' ')
    .replace(/(^|\s)#.*/g, '')
    .split(/[\n;&|`]+|([()])/)) {
    if (piece === '(') shells.push([...shells.at(-1)!]);
    else if (piece === ')' && shells.length > 1) shells.pop();
    else if (piece?.trim()) take(wordsOf(piece));
  }
  for (const known of ['', ...direct]) indirect.delete(known ?? '');
  return direct.some(Boolean) || indirect.size > 0 || python ? { direct, indirect: [...indirect], python } : undefined;
}

// Works out what may come next on a command line, from commander's own definitions.

import type { Command, Option } from 'commander';
import { isPipelineFile } from '../files.js';

interface Offer {
  /** What the shell should add from the disk. */
  paths?: 'files' | 'folders';
  words?: readonly { name: string; description?: string }[];
}

/** The words before the cursor, sorted out. */
interface Line {
  command: Command;
  operands: string[];
  values: Map<string, string>;
  /** An option that still waits for its value. */
  open?: Option;
}

const TAKE_PLANNED_STEPS = ['run'];
const TAKE_A_STORED_STEP = ['logs', 'result', 'why'];

function optionOf(command: Command, flag: string): Option | undefined {
  return command.options.find(({ long, short }) => flag === long || flag === short);
}

function parse(program: Command, words: readonly string[]): Line {
  let line: Line = { command: program, operands: [], values: new Map() };
  for (const word of words) {
    const { command, operands, values, open } = line;
    const inner = operands.length === 0 && command.commands.find((each) => each.name() === word);
    line.open = undefined;
    if (open) values.set(open.attributeName(), word);
    else if (inner) line = { command: inner, operands: [], values };
    else if (word.startsWith('-')) line.open = optionOf(command, word)?.required ? optionOf(command, word) : undefined;
    else if (!word.includes('=')) operands.push(word);
  }
  return line;
}

function forPlaceholder(choices: readonly string[] | undefined, placeholder: string): Offer {
  if (choices) return { words: choices.map((name) => ({ name })) };
  if (/folder|dir/i.test(placeholder)) return { paths: 'folders' };
  return /file|path|target|arguments|pipe|schedule/i.test(placeholder) ? { paths: 'files' } : {};
}

function forValue({ argChoices, flags }: Option): Offer {
  return forPlaceholder(argChoices, flags.slice(flags.indexOf('<')));
}

/** A STEP may follow a FILE, or stand in its place. */
async function forStep({ command, operands, values }: Line, typed: string): Promise<Offer> {
  const { stepsOfFile, stepsOfLastRun } = await import('./step-names.js');
  const file = isPipelineFile(operands[0] ?? '') ? operands[0] : undefined;
  const isStored = TAKE_A_STORED_STEP.includes(command.name());
  if (isStored && operands.length > (file ? 1 : 0)) return {};
  const steps = await (isStored
    ? stepsOfLastRun(file, { stateDir: values.get('stateDir') })
    : stepsOfFile(file, typed));
  const words = steps.filter(({ name }) => name.startsWith(typed) && !operands.includes(name));
  // Every file in the folder would bury the steps, so files come only once no step fits.
  return { words, paths: operands.length === 0 && words.length === 0 ? 'files' : undefined };
}

async function offerFor(line: Line, typed: string): Promise<Offer> {
  const { command, operands, open } = line;
  const help = command.createHelp();
  if (open) return forValue(open);
  const [, flag] = /^(--[^=]+)=/.exec(typed) ?? [];
  if (flag) return { words: optionOf(command, flag)?.argChoices?.map((choice) => ({ name: `${flag}=${choice}` })) };
  if (typed.startsWith('-')) {
    const options = help.visibleOptions(command);
    return { words: options.flatMap(({ long, description }) => (long ? { name: long, description } : [])) };
  }
  if (command.commands.length > 0 && operands.length === 0) {
    const commands = help.visibleCommands(command);
    return { words: commands.map((each) => ({ name: each.name(), description: help.subcommandDescription(each) })) };
  }
  const isOwn = command.parent?.parent === null;
  if (isOwn && [...TAKE_PLANNED_STEPS, ...TAKE_A_STORED_STEP].includes(command.name())) return forStep(line, typed);
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[operands.length] ?? (last?.variadic ? last : undefined);
  return argument ? forPlaceholder(argument.argChoices, argument.name()) : {};
}

/**
 * The last of `words` is the one at the cursor. The first line of the answer is `files`, `folders` or `none`, and
 * each further line is a word, a tab and its description.
 */
export async function complete(program: Command, words: readonly string[]): Promise<string> {
  const typed = words.at(-1) ?? '';
  const before = words.slice(0, -1);
  // What follows `--` is for a step's command.
  const offer: Offer = before.includes('--') ? { paths: 'files' } : await offerFor(parse(program, before), typed);
  const { paths = 'none', words: offered = [] } = offer;
  const fitting = offered.filter(({ name }) => name.startsWith(typed) && !/\p{Cc}/u.test(name));
  const lines = fitting.map(({ name, description = '' }) => `${name}\t${description.replace(/\p{Cc}+/gu, ' ').trim()}`);
  return [paths, ...lines].join('\n');
}

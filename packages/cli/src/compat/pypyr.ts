// `orch pypyr …`, which prints what pypyr would and nothing of its own.

import { RunHost, startRun } from '@orch/api/wiring';
import type { Listener } from '@orch/core';
import { type Arguments, HELP, parseCommandLine, USAGE, UsageError } from '@orch/format-pypyr/arguments';
import { VERSION_LINE } from '@orch/format-pypyr/version';
import type { Command } from 'commander';
import { perform } from '../action.js';
import { EXIT, type Terminal } from '../terminal.js';

/** All output comes from one writer, as if from one process, so that no unfinished line is ended for it. */
const WRITER = 'pypyr';

async function pypyr(terminal: Terminal, words: readonly string[]): Promise<number> {
  let asked: ReturnType<typeof parseCommandLine>;
  try {
    asked = parseCommandLine(words);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    terminal.say(`${USAGE}\norch pypyr: error: ${error.message}`);
    return EXIT.usage;
  }
  if (typeof asked !== 'string') return run(terminal, asked, words);
  terminal.print(asked === 'help' ? HELP : VERSION_LINE);
  return EXIT.success;
}

async function run(terminal: Terminal, args: Arguments, words: readonly string[]): Promise<number> {
  const { PypyrCommand } = await import('@orch/format-pypyr/command');
  const command = new PypyrCommand(args, words);
  const host = new RunHost();
  const output: Listener = {
    handle: (event) => event.type === 'output' && terminal.screen.write(event.stream, event.data, WRITER),
  };
  try {
    const pipeline = await command.load(host.loadHostFor(args.name));
    if (pipeline) await terminal.attend(await startRun(host, pipeline, {}, [output]));
  } finally {
    await host.close();
  }
  if (terminal.interruptedWith !== undefined) return terminal.interruptedWith;
  const { exitCode, notes, error } = command.end;
  for (const note of notes) terminal.say(note);
  if (error !== undefined) terminal.say(`\n${terminal.style('stderr').red(error)}`);
  return exitCode;
}

/** pypyr's arguments follow rules that commander does not have, so they are handed on as they are. */
export function addTo(program: Command): void {
  program
    .command('pypyr')
    .description("run a pypyr pipeline, with pypyr's arguments, output and exit codes")
    .argument('[arguments...]')
    .helpOption(false)
    .allowUnknownOption()
    .action((_words: string[], _flags: unknown, command: Command) => {
      // commander drops a `--`, which ends the list after --groups.
      const words = process.argv.slice(process.argv.indexOf('pypyr', 2) + 1);
      return perform(command, async (terminal) => pypyr(terminal, words));
    });
}

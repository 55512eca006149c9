// `orch pypyr …`, which prints what pypyr would and nothing of its own.

import type { Listener } from '@orch/core';
import { type Arguments, HELP, parseCommandLine, USAGE, UsageError } from '@orch/format-pypyr/arguments';
import { PypyrCommand } from '@orch/format-pypyr/command';
import { VERSION_LINE } from '@orch/format-pypyr/version';
import { startRun } from '../run.js';
import { Workspace } from '../workspace.js';
import { EXIT, type Terminal } from './terminal.js';

/** All output comes from one writer, as if from one process, so that no unfinished line is ended for it. */
const WRITER = 'pypyr';

export async function pypyr(terminal: Terminal, words: readonly string[]): Promise<number> {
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
  const command = new PypyrCommand(args, words);
  const workspace = new Workspace();
  const output: Listener = {
    handle: (event) => event.type === 'output' && terminal.screen.write(event.stream, event.data, WRITER),
  };
  try {
    const pipeline = await command.load(workspace.hostFor(args.name));
    if (pipeline) await terminal.attend(startRun(workspace, pipeline, {}, [output]));
  } finally {
    await workspace.close();
  }
  if (terminal.interruptedWith !== undefined) return terminal.interruptedWith;
  const { exitCode, notes, error } = command.farewell;
  for (const note of notes) terminal.say(note);
  if (error !== undefined) terminal.say(`\n${terminal.style('stderr').red(error)}`);
  return exitCode;
}

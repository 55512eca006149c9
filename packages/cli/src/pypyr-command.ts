// `orch pypyr …`. pypyr's arguments follow rules that commander does not have, so they are handed on as they are.

import type { Command } from 'commander';
import { perform } from './action.js';

export function addPypyrCommand(program: Command): void {
  program
    .command('pypyr')
    .description("run a pypyr pipeline, with pypyr's arguments, output and exit codes")
    .argument('[arguments...]')
    .helpOption(false)
    .allowUnknownOption()
    .action((_words: string[], _flags: unknown, command: Command) => {
      // commander drops a `--`, which ends the list after --groups.
      const words = process.argv.slice(process.argv.indexOf('pypyr', 2) + 1);
      return perform(command, async (terminal) => (await import('@orch/api/commands/pypyr')).pypyr(terminal, words));
    });
}

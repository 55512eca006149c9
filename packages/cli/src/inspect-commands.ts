// Commands that read a pipeline and run nothing.

import type { Command } from 'commander';
import { perform } from './action.js';

const load = (): Promise<typeof import('@orch/api/commands/inspect')> => import('@orch/api/commands/inspect');

export function addInspectCommands(program: Command): void {
  program
    .command('validate')
    .description('check a pipeline, and run nothing')
    .argument('[file]')
    .option('--no-color', 'use no colour')
    .action((file: string | undefined, _: unknown, command: Command) =>
      perform(command, async (terminal) => (await load()).validate(terminal, file)),
    );

  program
    .command('plan')
    .description("show a pipeline's phases")
    .argument('[file]')
    .option('--json', 'print JSON')
    .option('--no-color', 'use no colour')
    .action((file: string | undefined, flags: { json?: boolean }, command: Command) =>
      perform(command, async (terminal) => (await load()).plan(terminal, file, flags)),
    );
}

// Commands about earlier runs.

import type { StateFlags } from '@orch/api/commands/state';
import type { Command } from 'commander';
import { examples, perform } from './action.js';

const load = (): Promise<typeof import('@orch/api/commands/state')> => import('@orch/api/commands/state');

export function withRunChoice(command: Command): Command {
  return command
    .option('--run <id>', 'a run other than the last')
    .option('--state-dir <folder>', 'where journals are kept')
    .option('--no-color', 'use no colour');
}

export function addStateCommands(program: Command): void {
  const aboutRuns = { status: 'show the last run', history: 'list the runs that are kept' } as const;
  for (const name of ['status', 'history'] as const) {
    withRunChoice(program.command(name))
      .description(aboutRuns[name])
      .argument('[file]')
      .option('--json', 'print JSON')
      .action((file: string | undefined, flags: StateFlags, command: Command) =>
        perform(command, async (terminal) => (await load())[name](terminal, file, flags)),
      );
  }

  const aboutSteps = {
    logs: "print a step's output",
    result: "print a step's result, as JSON",
    why: 'say why a step last ran or was reused',
  };
  for (const name of ['logs', 'result', 'why'] as const) {
    withRunChoice(program.command(name))
      .description(aboutSteps[name])
      .usage('[FILE] STEP [options]')
      .argument('<step>')
      .argument('[step]')
      .addHelpText('after', examples(`orch ${name} build`, `orch ${name} ci.yaml 'test[api]'`))
      .action((first: string, second: string | undefined, flags: StateFlags, command: Command) =>
        perform(command, async (terminal) =>
          (await load())[name](terminal, second === undefined ? undefined : first, second ?? first, flags),
        ),
      );
  }

  program
    .command('clean')
    .description('remove the journals and the cache, never outputs')
    .argument('[file]')
    .option('--state-dir <folder>', 'where journals are kept')
    .option('--cache-dir <folder>', 'empty this cache too')
    .action((file: string | undefined, flags: StateFlags, command: Command) =>
      perform(command, async (terminal) => (await load()).clean(terminal, file, flags)),
    );
}

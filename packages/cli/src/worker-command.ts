// `worker`.

import type { WorkerFlags } from '@orch/api/commands/worker';
import { type Command, Option } from 'commander';
import { examples, perform } from './action.js';
import { wholeNumber } from './run-commands.js';

export function addWorkerCommand(program: Command): void {
  program
    .command('worker')
    .summary('run steps for other machines')
    .description(
      'Runs the steps of "orch run --queue" in this checkout. On SIGTERM it finishes what it has and leaves.',
    )
    .addOption(new Option('--queue <url>', 'the Redis or Valkey server, as redis://host:port').env('ORCH_QUEUE'))
    .option('-j, --jobs <n>', 'how many steps run at once (default: the usable cores)', wholeNumber)
    .option(
      '--label <label>',
      'also take the steps with this runs_on; can be repeated',
      (label, all: string[] = []) => [...all, label],
    )
    .option('--dir <folder>', 'the root of the checkout (default: the current folder)')
    .option('--cache-dir <folder>', "the shared cache, if it is not at the coordinator's path")
    .option('--no-color', 'use no colour')
    .addHelpText('after', examples('orch worker --queue redis://queue.internal:6379 --jobs 8 --label gpu'))
    .action((flags: WorkerFlags, command: Command) =>
      perform(command, async (terminal) => (await import('@orch/api/commands/worker')).work(terminal, flags)),
    );
}

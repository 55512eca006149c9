// `serve`.

import type { Command } from 'commander';
import { examples, perform } from '../action.js';
import { wholeNumber, withSomeRunOptions } from '../options.js';
import type { ServeFlags } from '../serving/server.js';

export function withServeOptions(command: Command): Command {
  command
    .argument('<schedule>', 'a YAML list of entries, each with "run", and "cron" or "every"')
    .option('--now', 'run every entry once, and exit')
    .option('-j, --jobs <n>', 'how many steps of each run go at once', wholeNumber)
    .option('--log-file <file>', 'append the log there, in place of standard error');
  return withSomeRunOptions(command, [
    '--memory',
    '--log-level',
    '--output',
    '--no-color',
    '--state-dir',
    '--cache-dir',
  ]);
}

export function addTo(program: Command): void {
  withSomeRunOptions(withServeOptions(program.command('serve')), ['--queue', '--cache-url', '--cache-write'])
    .description('run pipelines of any format on a schedule')
    .addHelpText('after', examples('orch serve schedule.yaml', 'orch serve schedule.yaml --now'))
    .action((schedule: string, flags: ServeFlags, command: Command) =>
      perform(command, async (terminal) => (await import('../serving/server.js')).serve(terminal, schedule, flags)),
    );
}

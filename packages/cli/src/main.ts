// The `orch` program.

import { VERSION } from '@orch/api/build';
import { Command } from 'commander';
import { examples } from './action.js';
import { withoutPassword } from './options.js';
import { EXIT } from './terminal.js';

/** In the order of the help, each with the commands that need nothing else, so that only it is loaded for them. */
const COMMAND_FILES: [names: string[], load: () => Promise<{ addTo(program: Command): void }>][] = [
  [['run', 'from-pipeline', 'from-class'], () => import('./commands/run.js')],
  [['validate', 'list', 'plan', 'graph'], () => import('./commands/inspect.js')],
  [['report'], () => import('./commands/report.js')],
  [['init', 'schema'], () => import('./commands/init.js')],
  [['completion'], () => import('./commands/completion.js')],
  [['status', 'history', 'logs', 'result', 'why', 'clean'], () => import('./commands/state.js')],
  [['python-run', 'python-load'], () => import('./commands/python.js')],
  [['worker'], () => import('./commands/worker.js')],
  [['serve'], () => import('./commands/serve.js')],
  [['pypyr'], () => import('./compat/pypyr.js')],
  [['piperig'], () => import('./compat/piperig.js')],
  [['piperun'], () => import('./compat/piperun.js')],
];

/** As the manual writes it: `logs [FILE] STEP`. */
function synopsis(command: Command): string {
  const operands = command.usage().replace('[options]', '').trim();
  const capitals = operands.replace(/[<[][a-z]+(\.\.\.)?[>\]]/g, (word) => word.toUpperCase().replace(/[<>]/g, ''));
  return `${command.name()} ${capitals}`;
}

const program = new Command('orch')
  .description('Runs a graph of steps on every core, and never repeats finished work.')
  .version(VERSION)
  .enablePositionalOptions()
  .configureHelp({ subcommandTerm: synopsis })
  .showHelpAfterError('Add --help to see the usage.')
  .configureOutput({ outputError: (text, write) => write(withoutPassword(text)) })
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? EXIT.success : EXIT.usage))
  .addHelpText(
    'after',
    examples(
      'orch run                                            run orch.yaml',
      'orch run --resume                                   go on after a failure',
      'orch from-pipeline test.yaml --context-path ctx.json',
      'orch from-class src/file.ts:PrintDone',
    ),
  );

async function main(): Promise<void> {
  const needed = COMMAND_FILES.filter(([names]) => names.includes(process.argv[2] ?? ''));
  for (const [, load] of needed.length > 0 ? needed : COMMAND_FILES) (await load()).addTo(program);
  await program.parseAsync();
}

void main();

// The `orch` program.

import { EXIT, VERSION } from '@orch/api/commands/index';
import { Command } from 'commander';
import { examples } from './action.js';
import { addRunCommands, withoutPassword } from './run-commands.js';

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
  addRunCommands(program);
  const isRun = program.commands.some((command) => command.name() === process.argv[2]);
  if (!isRun) (await import('./other-commands.js')).addOtherCommands(program);
  await program.parseAsync();
}

void main();

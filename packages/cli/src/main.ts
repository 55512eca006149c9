// The `orch` program.

import { EXIT, VERSION } from '@orch/api/commands/index';
import { Command } from 'commander';
import { examples } from './action.js';
import { addInspectCommands } from './inspect-commands.js';
import { addPiperigCommands } from './piperig-commands.js';
import { addPiperunCommands } from './piperun-commands.js';
import { addPypyrCommand } from './pypyr-command.js';
import { addRunCommands, withoutPassword } from './run-commands.js';
import { addServeCommand } from './serve-command.js';
import { addStateCommands } from './state-commands.js';
import { addWorkerCommand } from './worker-command.js';

const program = new Command('orch')
  .description('Runs a graph of steps on every core, and never repeats finished work.')
  .version(VERSION)
  .enablePositionalOptions()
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

addRunCommands(program);
addInspectCommands(program);
addStateCommands(program);
addWorkerCommand(program);
addServeCommand(program);
addPypyrCommand(program);
addPiperigCommands(program);
addPiperunCommands(program);
void program.parseAsync();

// Every command but those that run a pipeline, whose start does not pay for these.

import type { Command } from 'commander';
import { addInspectCommands } from './inspect-commands.js';
import { addPiperigCommands } from './piperig-commands.js';
import { addPiperunCommands } from './piperun-commands.js';
import { addPypyrCommand } from './pypyr-command.js';
import { addServeCommand } from './serve-command.js';
import { addStateCommands } from './state-commands.js';
import { addWorkerCommand } from './worker-command.js';

export function addOtherCommands(program: Command): void {
  addInspectCommands(program);
  addStateCommands(program);
  addWorkerCommand(program);
  addServeCommand(program);
  addPypyrCommand(program);
  addPiperigCommands(program);
  addPiperunCommands(program);
}

// `orch piperun`, which takes that tool's own arguments.

import { EXIT, InvalidInput } from '@orch/api/commands/index';
import type { PiperunFlags } from '@orch/api/commands/piperun';
import type { Command } from 'commander';
import { examples, perform } from './action.js';
import { resumeCommand, wholeNumber, withSomeRunOptions } from './run-commands.js';

const DEFAULT_FILE = 'pipeline.yaml';
const PARAM = /^--param\.([^=]+)=(.*)$/s;
const COMMANDS = {
  run: 'run a pipeline',
  validate: 'check a pipeline and its templates',
  list: 'list the stages and jobs',
  plan: 'show the expanded pipeline, in the order of execution',
  visualize: 'draw the graphs of the stages and jobs',
};
const SHARED_OPTIONS = [
  '--resume',
  '--fail-fast',
  '--force',
  '--output',
  '--quiet',
  '--summary',
  '--junit',
  '--trace',
  '--log-file',
  '--state-dir',
  '--cache-dir',
];

/** commander cannot declare `--param.NAME`, so it leaves all unknown options among the words. */
function parse(words: readonly string[]): { file: string; assignments: Map<string, string> } {
  const assignments = new Map<string, string>();
  const files: string[] = [];
  for (const word of words) {
    const [, name, value] = PARAM.exec(word) ?? [];
    if (name !== undefined) assignments.set(name, value!);
    else if (!word.startsWith('-') && files.length === 0) files.push(word);
    else {
      const hint = /^--param|=/.test(word)
        ? 'a parameter is given as --param.NAME=VALUE'
        : 'add --help to see the usage';
      throw new InvalidInput(`${word.startsWith('-') ? 'unknown option' : 'unexpected argument'} "${word}"`, hint);
    }
  }
  return { file: files[0] ?? DEFAULT_FILE, assignments };
}

function addCommand(piperun: Command, name: keyof typeof COMMANDS): Command {
  return piperun
    .command(name)
    .description(COMMANDS[name])
    .usage('[FILE] [--param.NAME=VALUE...] [options]')
    .argument('[arguments...]')
    .allowUnknownOption()
    .option('--no-color', 'use no colour')
    .action((words: string[], flags: Omit<PiperunFlags, 'assignments'>, command: Command) =>
      perform(command, async (terminal) => {
        try {
          const { file, assignments } = parse(words);
          const actions = await import('@orch/api/commands/piperun');
          return await actions[name](terminal, file, { ...flags, assignments, resumeCommand: resumeCommand() });
        } catch (error) {
          terminal.complain(error);
          return EXIT.failure;
        }
      }),
    );
}

export function addPiperunCommands(program: Command): void {
  const piperun = program
    .command('piperun')
    .summary("run a piperun pipeline, with that tool's arguments")
    .description(`Runs and inspects piperun pipelines. FILE defaults to ${DEFAULT_FILE}.`)
    // 2 would mean success with issues.
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? EXIT.success : EXIT.failure))
    .addHelpText(
      'after',
      examples(
        'orch piperun run',
        'orch piperun run deploy.yaml --stage Build --param.region=east',
        'orch piperun plan',
      ),
    );
  const run = addCommand(piperun, 'run')
    .option('--stage <name>', 'run only this stage and what it depends on')
    .option('--job <name>', 'run only this job and what it depends on')
    .option('--dry-run', 'show the plan, and run nothing')
    .option('--verbose', "print every step's output, not only that of failed steps")
    .option('-j, --jobs <n>', 'how many steps run at once (default: 64)', wholeNumber);
  withSomeRunOptions(run, SHARED_OPTIONS);
  for (const name of ['validate', 'list', 'plan', 'visualize'] as const) addCommand(piperun, name);
}

// `orch piperig …`, with piperig's own commands and arguments.

import { EXIT, type RunFlags, type Terminal } from '@orch/api/commands/index';
import type { ServeFlags } from '@orch/api/commands/serve';
import { Argument, type Command } from 'commander';
import { examples, perform } from './action.js';
import { resumeCommand, split, wholeNumber, withSomeRunOptions } from './run-commands.js';
import { withServeOptions } from './serve-command.js';

type Piperig = typeof import('@orch/api/commands/piperig');

const RUN_OPTIONS = [
  '--resume',
  '--dry-run',
  '--output',
  '--quiet',
  '--no-color',
  '--summary',
  '--junit',
  '--trace',
  '--log-level',
  '--log-file',
  '--state-dir',
];

function act(command: Command, action: (piperig: Piperig, terminal: Terminal) => unknown): Promise<never> {
  return perform(command, async (terminal) => {
    const piperig = await import('@orch/api/commands/piperig');
    return piperig.withExitCodes(terminal, () => action(piperig, terminal));
  });
}

function targetAndOverrides(
  { Refusal, refusing }: Piperig,
  words: string[],
): [string | undefined, Map<string, string>] {
  const { names, assignments } = refusing(() => split(words));
  if (names.length > 1) throw new Refusal(`unexpected argument "${names[1]}"`, 'overrides are given as key=value');
  return [names[0], assignments];
}

function addRun(parent: Command): void {
  const run = parent
    .command('run')
    .description('run a pipe or a folder of pipes, or pick one from a list')
    .usage('[PIPE | FOLDER] [key=value...] [options]')
    .argument('[arguments...]')
    .option('-j, --jobs <n>', 'how many calls of a step run at once (default: 1)', wholeNumber);
  withSomeRunOptions(run, RUN_OPTIONS).action((words: string[], flags: RunFlags) =>
    act(run, async (piperig, terminal) => {
      const [named, assignments] = targetAndOverrides(piperig, words);
      const chosen = named === undefined ? await piperig.choose(terminal) : { target: named, mode: 'run' };
      if (!chosen) return EXIT.declined;
      if (chosen.mode === 'check') return piperig.check(terminal, chosen.target, assignments);
      const again = named === undefined ? resumeCommand(chosen.target) : resumeCommand();
      return piperig.run(terminal, chosen.target, { ...flags, assignments, resumeCommand: again });
    }),
  );
}

function addCheck(parent: Command): void {
  const check = parent
    .command('check')
    .description('validate a pipe or a folder of pipes, and show every call')
    .usage('PIPE | FOLDER [key=value...] [options]')
    .argument('<arguments...>');
  withSomeRunOptions(check, ['--no-color']).action((words: string[]) =>
    act(check, (piperig, terminal) => {
      const [target, overrides] = targetAndOverrides(piperig, words);
      if (target === undefined) throw new piperig.Refusal('name a pipe or a folder');
      return piperig.check(terminal, target, overrides);
    }),
  );
}

export function addPiperigCommands(program: Command): void {
  const parent = program
    .command('piperig')
    .description("run piperig's pipes, with its commands and exit codes")
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? EXIT.success : EXIT.failure))
    .addHelpText(
      'after',
      examples(
        'orch piperig check pipes/images.pipe.yaml quality=90',
        'orch piperig run pipes/backfill.pipe.yaml --jobs 4 --resume',
        'orch piperig serve schedule.yaml',
      ),
    );
  addRun(parent);
  addCheck(parent);
  withServeOptions(parent.command('serve'))
    .description('run pipes on a schedule')
    .action((schedule: string, flags: ServeFlags, command: Command) =>
      act(command, (piperig, terminal) => piperig.serve(terminal, schedule, flags)),
    );
  parent
    .command('list')
    .description('list the pipes that are not hidden')
    .argument('[folder]', 'where to look', '.')
    .action((folder: string) => act(parent, (piperig, terminal) => piperig.list(terminal, folder)));
  parent
    .command('init')
    .description('write a .piperig.yaml')
    .action(() => act(parent, (piperig, terminal) => piperig.init(terminal)));
  parent
    .command('new')
    .description('write NAME.pipe.yaml, or a schedule in NAME.yaml')
    .addArgument(new Argument('<kind>').choices(['pipe', 'schedule']))
    .argument('<name>')
    .action((kind: 'pipe' | 'schedule', name: string) =>
      act(parent, (piperig, terminal) => piperig.create(terminal, kind, name)),
    );
  parent
    .command('llm')
    .description('print a manual of pipes, for a person or a language model')
    .action(() => act(parent, (piperig, terminal) => piperig.manual(terminal)));
  parent
    .command('version')
    .description('print the version')
    .action(() => act(parent, (piperig, terminal) => piperig.version(terminal)));
}

// Commands that run nothing: those that show a pipeline or a run, and those that set up an editor or a shell.

import { Argument, type Command, Option } from 'commander';
import { examples, perform } from './action.js';
import { withRunChoice } from './state-commands.js';

const inspect = (): Promise<typeof import('@orch/api/commands/inspect')> => import('@orch/api/commands/inspect');
const editors = (): Promise<typeof import('@orch/api/commands/editors')> => import('@orch/api/commands/editors');

type File = string | undefined;

function aboutFile(program: Command, name: string, description: string): Command {
  return program.command(name).description(description).argument('[file]').option('--no-color', 'use no colour');
}

function addListings(program: Command): void {
  aboutFile(program, 'validate', 'check a pipeline, and run nothing').action(
    (file: File, _: unknown, command: Command) =>
      perform(command, async (terminal) => (await inspect()).validate(terminal, file)),
  );

  aboutFile(program, 'list', "list a pipeline's steps").action((file: File, _: unknown, command: Command) =>
    perform(command, async (terminal) => (await inspect()).list(terminal, file)),
  );

  aboutFile(program, 'plan', "show a pipeline's phases, and the size of each fan-out")
    .option('--json', 'print JSON')
    .action((file: File, flags: { json?: boolean }, command: Command) =>
      perform(command, async (terminal) => (await inspect()).plan(terminal, file, flags)),
    );

  aboutFile(program, 'graph', "draw a pipeline's graph")
    .addOption(new Option('--format <format>', 'what to print').choices(['text', 'mermaid', 'dot']).default('text'))
    .addHelpText('after', examples('orch graph', 'orch graph --format dot | dot -Tsvg > graph.svg'))
    .action((file: File, flags: { format: 'text' | 'mermaid' | 'dot' }, command: Command) =>
      perform(command, async (terminal) => (await inspect()).graph(terminal, file, flags)),
    );

  withRunChoice(program.command('report'))
    .description('write the last run as one HTML page')
    .argument('[file]')
    .option('--out <file>', 'where to write it, or - for standard output', 'orch-report.html')
    .action((file: File, flags: { out: string }, command: Command) =>
      perform(command, async (terminal) =>
        (await import('@orch/api/commands/html-report')).report(terminal, file, flags),
      ),
    );
}

function addSetUp(program: Command): void {
  program
    .command('init')
    .description('write a small project that runs')
    .argument('[folder]')
    .action((folder: File, _: unknown, command: Command) =>
      perform(command, async (terminal) => (await editors()).init(terminal, folder)),
    );

  program
    .command('schema')
    .description('print the JSON Schema of orch.yaml, for editors')
    .action((_: unknown, command: Command) => perform(command, async (terminal) => (await editors()).schema(terminal)));

  program
    .command('completion')
    .description("print a shell's completion script")
    .addArgument(new Argument('<shell>').choices(['bash', 'zsh', 'fish']))
    .addHelpText(
      'after',
      examples('eval "$(orch completion bash)"', 'eval "$(orch completion zsh)"', 'orch completion fish | source'),
    )
    .action((shell: 'bash' | 'zsh' | 'fish', _: unknown, command: Command) =>
      perform(command, async (terminal) => terminal.print((await import('./completion-scripts.js')).SCRIPTS[shell])),
    );

  // What those scripts call. People save them, so its arguments and its output are a promise.
  program
    .command('__complete', { hidden: true })
    .argument('[words...]')
    .action((words: string[], _: unknown, command: Command) =>
      perform(command, async (terminal) =>
        terminal.print(await (await import('./completion.js')).complete(program, words)),
      ),
    );
}

export function addInspectCommands(program: Command): void {
  addListings(program);
  addSetUp(program);
}

// `completion`, and what its scripts call.

import { Argument, type Command } from 'commander';
import { examples, perform } from '../action.js';
import { complete } from '../completion/offers.js';
import { SCRIPTS } from '../completion/scripts.js';

export function addTo(program: Command): void {
  program
    .command('completion')
    .description("print a shell's completion script")
    .addArgument(new Argument('<shell>').choices(['bash', 'zsh', 'fish']))
    .addHelpText(
      'after',
      examples('eval "$(orch completion bash)"', 'eval "$(orch completion zsh)"', 'orch completion fish | source'),
    )
    .action((shell: 'bash' | 'zsh' | 'fish', _: unknown, command: Command) =>
      perform(command, async (terminal) => terminal.print(SCRIPTS[shell])),
    );

  // What those scripts call. People save them, so its arguments and its output are a promise.
  program
    .command('__complete', { hidden: true })
    .argument('[words...]')
    .action((words: string[], _: unknown, command: Command) =>
      perform(command, async (terminal) => terminal.print(await complete(program, words))),
    );
}

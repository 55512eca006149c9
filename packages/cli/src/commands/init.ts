// `init` and `schema`.

import fs from 'node:fs';
import path from 'node:path';
import { InvalidInput } from '@orch/core';
import { displayPath, foldersUpFrom, statOf } from '@orch/files';
import type { Command } from 'commander';
import { perform } from '../action.js';
import { DEFAULT_FILES, writeReport } from '../files.js';
import { shellWord, type Terminal } from '../terminal.js';

const INSTALLED_SCHEMA = 'node_modules/orch/dist/schema.json';
const OWN_SCHEMA = 'orch.schema.json';

const PIPELINE = `description: Greet each name, and count the letters

# Set with: orch run greeting=Hi
params:
  greeting: { type: string, default: Hello }

# A step runs again only when a file, program or value that it used has changed. Ask with: orch why STEP
defaults: { cache: auto }

steps:
  names:
    description: A command, whose output is saved in the context
    run: printf '%s\\n' build test ship
    save: names
    parse: lines

  greet:
    description: One instance for each name, on every core
    depends_on: names
    matrix: { name: "\${{ context.names }}" }
    run: echo "\${{ context.greeting }}, \${{ args.name }}!"

  count:
    description: A class, which reads and changes the context
    depends_on: names
    exec: steps/count.ts:Count

  done:
    depends_on: [greet, count]
    run: echo "The names have \${{ context.letters }} letters."
`;

const STEP = `interface Context {
  names: string[];
  letters?: number;
}

export class Count {
  run(context: Context): void {
    context.letters = context.names.join('').length;
  }
}
`;

/** scripts/bundle.js makes it from the validator's own tables. */
function schemaText(): string {
  return fs.readFileSync(path.join(import.meta.dirname, 'schema.json'), 'utf8');
}

function schema(terminal: Terminal): void {
  terminal.print(schemaText().trimEnd());
}

/** The project's own copy of orch has a schema that stays up to date. Otherwise the project gets a copy. */
function filesFor(folder: string): Record<string, string> {
  const installed = foldersUpFrom(folder)
    .map((above) => path.join(above, INSTALLED_SCHEMA))
    .find((file) => statOf(file));
  const link = installed ? path.relative(folder, installed) : OWN_SCHEMA;
  const files = {
    'orch.yaml': `# yaml-language-server: $schema=${link.startsWith('../') ? '' : './'}${link}\n${PIPELINE}`,
    'steps/count.ts': STEP,
  };
  return installed || statOf(path.join(folder, OWN_SCHEMA), false) ? files : { ...files, [OWN_SCHEMA]: schemaText() };
}

function init(terminal: Terminal, given = '.'): void {
  const folder = path.resolve(given);
  const files = filesFor(folder);
  const taken = [...DEFAULT_FILES, ...Object.keys(files)].find((name) => statOf(path.join(folder, name), false));
  if (taken) {
    const message = `${displayPath(path.join(folder, taken))} exists already, so nothing was written`;
    throw new InvalidInput(message, 'name another folder, as in: orch init demo');
  }
  for (const [name, text] of Object.entries(files)) {
    writeReport(path.join(folder, name), text);
    terminal.print(`Wrote ${displayPath(path.join(folder, name))}`);
  }
  const file = folder === process.cwd() ? '' : ` ${shellWord(displayPath(path.join(folder, 'orch.yaml')))}`;
  terminal.print(`Run it with: orch run${file}`);
}

export function addTo(program: Command): void {
  program
    .command('init')
    .description('write a small project that runs')
    .argument('[folder]')
    .option('--workspaces', "instead, write an orch.yaml from the packages' scripts")
    .action((folder: string | undefined, flags: { workspaces?: boolean }, command: Command) =>
      perform(command, async (terminal) =>
        (flags.workspaces ? (await import('./init-workspaces.js')).initWorkspaces : init)(terminal, folder),
      ),
    );

  program
    .command('schema')
    .description('print the JSON Schema of orch.yaml, for editors')
    .action((_: unknown, command: Command) => perform(command, async (terminal) => schema(terminal)));
}

// `run`, `from-pipeline` and `from-class`.

import path from 'node:path';
import type { RunHost } from '@orch/api/wiring';
import { InvalidInput, type Pipeline } from '@orch/core';
import { displayPath } from '@orch/files';
import type { Command } from 'commander';
import { examples, perform } from '../action.js';
import { defaultFile, isPipelineFile } from '../files.js';
import { resumeCommand, split, withRunOptions } from '../options.js';
import { separate } from '../running/further-words.js';
import type { RunFlags } from '../running/once.js';
import { runSubject } from '../running/subject.js';
import { EXIT, shellWord, type Terminal } from '../terminal.js';

async function runFile(terminal: Terminal, given: string | undefined, flags: RunFlags): Promise<number> {
  const found = given ?? defaultFile();
  if (found === undefined) {
    const picked = await (await import('../discovery.js')).choosePipeline(terminal);
    if (picked === undefined) return EXIT.declined;
    const resumeCommand = flags.resumeCommand?.replace('orch run', (start) => `${start} ${shellWord(picked)}`);
    return runFile(terminal, picked, { ...flags, resumeCommand });
  }
  const file = path.resolve(found);
  if (given === undefined && path.dirname(file) !== process.cwd() && !flags.quiet)
    terminal.say(`Running ${displayPath(file)}`);
  return runSubject(terminal, { file, load: (host) => host.load(file) }, flags);
}

function runClass(terminal: Terminal, target: string, flags: RunFlags): Promise<number> {
  const load = async (host: RunHost): Promise<Pipeline> =>
    (await import('@orch/format-orch')).loadClass(target, host.loadHostFor(target));
  const identity = path.resolve(target);
  return runSubject(terminal, { file: identity, load, home: { identity, dir: process.cwd() } }, flags);
}

function refuseExtra(names: readonly string[]): void {
  if (names.length > 0) throw new InvalidInput(`unexpected argument "${names[0]}"`, 'values are given as key=value');
}

export function addTo(program: Command): void {
  withRunOptions(program.command('run'))
    .summary('run a pipeline')
    .description('Runs a pipeline, or the named steps of it with their ancestors. FILE defaults to orch.yaml.')
    .usage('[FILE] [STEP...] [key=value...] [options] [-- ARGUMENT...]')
    .argument('[arguments...]')
    .option('--since <ref>', 'run only what a change since the merge base with this git ref can affect')
    .option('--run <id>', 'with --resume or --only: go on from this run, not the last')
    .addHelpText(
      'after',
      examples(
        'orch run',
        'orch run test lint -j 4',
        "orch run 'test[core]' -- --grep x",
        'orch run test --since main',
        'orch run deploy.yaml target=prod',
        'orch run --resume',
      ),
    )
    .action((words: string[], flags: RunFlags, command: Command) =>
      perform(command, (terminal) => {
        if (flags.run !== undefined && !flags.resume && !flags.only)
          throw new InvalidInput('--run needs --resume or --only', `orch status --run ${flags.run} shows that run`);
        const [own, furtherWords] = separate(words, process.argv);
        const { names, assignments } = split(own);
        // In `orch run -- ci.yaml`, no step is named that could take the file as an argument.
        const first = names.length > 0 ? names : furtherWords;
        const file = isPipelineFile(first[0] ?? '') && !first[0]!.includes('=') ? first.shift() : undefined;
        const chosen = { targets: names, assignments, furtherWords };
        return runFile(terminal, file, { ...flags, ...chosen, resumeCommand: resumeCommand() });
      }),
    );

  withRunOptions(program.command('from-pipeline'))
    .summary('run a pipeline file, as pipely does')
    .usage('FILE [CONTEXT.json] [key=value...] [options]')
    .argument('<file>')
    .argument('[arguments...]')
    .addHelpText('after', examples('orch from-pipeline test.yaml --context-path ctx.json'))
    .action((file: string, words: string[], flags: RunFlags, command: Command) =>
      perform(command, (terminal) => {
        const { names, assignments } = split(words);
        const contextPath = flags.contextPath ?? names.shift();
        refuseExtra(names);
        return runFile(terminal, file, { ...flags, contextPath, assignments, resumeCommand: resumeCommand() });
      }),
    );

  withRunOptions(program.command('from-class'))
    .summary('run one class or function')
    .usage('FILE:NAME [key=value...] [options]')
    .argument('<target>')
    .argument('[arguments...]')
    .addHelpText(
      'after',
      examples('orch from-class src/file.ts:PrintDone', 'orch from-class src/report.py:Report day=monday'),
    )
    .action((target: string, words: string[], flags: RunFlags, command: Command) =>
      perform(command, (terminal) => {
        const { names, assignments } = split(words);
        refuseExtra(names);
        return runClass(terminal, target, { ...flags, assignments });
      }),
    );
}

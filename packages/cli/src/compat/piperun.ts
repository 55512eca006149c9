// `orch piperun`, with that tool's exit codes: 0 for success, 1 for any failure and 2 for success with issues.

import path from 'node:path';
import type { RunHost } from '@orch/api/wiring';
import { sharedCacheFolder } from '@orch/api/wiring';
import { describeWarning, InvalidInput, type Pipeline } from '@orch/core';
import { displayPath } from '@orch/files';
import type { Definition } from '@orch/format-piperun';
import { readSource } from '@orch/source';
import type { Command } from 'commander';
import { examples, perform } from '../action.js';
import { resumeCommand, wholeNumber, withSomeRunOptions } from '../options.js';
import { type RunFlags, runHostFor, runOnce } from '../running/once.js';
import { EXIT, type Terminal } from '../terminal.js';

const WITH_ISSUES = 2;
/** Help and completion load this file too, and need none of that. */
const format = (): Promise<typeof import('@orch/format-piperun')> => import('@orch/format-piperun');

interface PiperunFlags extends RunFlags {
  stage?: string;
  job?: string;
  verbose?: boolean;
  /** From --param. */
  assignments: ReadonlyMap<string, string>;
}

async function run(terminal: Terminal, given: string, flags: PiperunFlags): Promise<number> {
  if (flags.dryRun) return plan(terminal, given, flags);
  const { PiperunPipeline, targetsOf, userFolder } = await format();
  const file = path.resolve(given);
  const load = async (host: RunHost): Promise<Pipeline> =>
    new PiperunPipeline(readSource(file), host.loadHostFor(file), flags.verbose === true);
  const all = {
    ...flags,
    targets: targetsOf(flags),
    output: flags.output ?? (flags.verbose ? undefined : 'failed'),
    cacheDir: sharedCacheFolder(flags) ?? path.join(userFolder(), 'cache'),
  };
  const { exitCode, run: ended } = await runOnce(terminal, { file, load }, all, runHostFor(terminal, all));
  return exitCode === EXIT.success && ended.context().result === 'SucceededWithIssues' ? WITH_ISSUES : exitCode;
}

/** Prints its warnings. */
async function read(terminal: Terminal, file: string, flags: PiperunFlags, toRun: boolean): Promise<Definition> {
  const { preview, select, targetsOf } = await format();
  const whole = preview(readSource(path.resolve(file)), flags.assignments, toRun);
  const { definition, warnings } = select(whole, targetsOf(flags));
  const { yellow } = terminal.style('stderr');
  for (const warning of [...whole.warnings.map(describeWarning), ...warnings])
    terminal.say(`${yellow('warning:')} ${warning}`);
  return definition;
}

function print(terminal: Terminal, lines: readonly string[]): number {
  for (const line of lines) terminal.print(line);
  return EXIT.success;
}

async function validate(terminal: Terminal, file: string, flags: PiperunFlags): Promise<number> {
  await read(terminal, file, flags, false);
  return print(terminal, [`${displayPath(path.resolve(file))} is valid`]);
}

async function list(terminal: Terminal, file: string, flags: PiperunFlags): Promise<number> {
  const { listOf } = await import('@orch/format-piperun/listing');
  return print(terminal, listOf(await read(terminal, file, flags, false)));
}

async function plan(terminal: Terminal, file: string, flags: PiperunFlags): Promise<number> {
  const { planOf } = await import('@orch/format-piperun/listing');
  return print(terminal, planOf(await read(terminal, file, flags, true)));
}

/** The graph of the stages, and then that of each stage's jobs. */
async function visualize(terminal: Terminal, file: string, flags: PiperunFlags): Promise<number> {
  const [{ graphsOf }, { outline }, { textGraph }] = await Promise.all([
    import('@orch/format-piperun/outline'),
    import('@orch/report/outline'),
    import('@orch/report/graph-text'),
  ]);
  const style = terminal.style('stdout');
  const blocks: string[] = [];
  for (const [title, steps] of graphsOf(await read(terminal, file, flags, false))) {
    blocks.push([style.bold(title), ...textGraph(await outline({ steps }), style)].join('\n'));
  }
  return print(terminal, [blocks.join('\n\n')]);
}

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
          return await { run, validate, list, plan, visualize }[name](terminal, file, {
            ...flags,
            assignments,
            resumeCommand: resumeCommand(),
          });
        } catch (error) {
          terminal.complain(error);
          return EXIT.failure;
        }
      }),
    );
}

export function addTo(program: Command): void {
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
  const running = addCommand(piperun, 'run')
    .option('--stage <name>', 'run only this stage and what it depends on')
    .option('--job <name>', 'run only this job and what it depends on')
    .option('--dry-run', 'show the plan, and run nothing')
    .option('--verbose', "print every step's output, not only that of failed steps")
    .option('-j, --jobs <n>', 'how many steps run at once (default: 64)', wholeNumber);
  withSomeRunOptions(running, SHARED_OPTIONS);
  for (const name of ['validate', 'list', 'plan', 'visualize'] as const) addCommand(piperun, name);
}

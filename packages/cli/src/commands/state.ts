// Commands that read, or remove, what earlier runs left.

import path from 'node:path';
import {
  findRun,
  findStep,
  type Places,
  resultOf,
  runsOf,
  sharedCacheFolder,
  stateFolderFor,
  valuesOf,
} from '@orch/api/wiring';
import { formatDuration, InvalidInput, listSome, type StepState, toJson } from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { countsOf, inert, logLine, statusLine, summarize } from '@orch/report';
import { type RunsFolder, StoredRun } from '@orch/store';
import { Explainer } from '@orch/store/explain';
import { describeLastTrace } from '@orch/store/last-trace';
import type { Command } from 'commander';
import { examples, perform } from '../action.js';
import { defaultFileOfRuns, isPipelineFile } from '../files.js';
import type { Terminal } from '../terminal.js';

const MAX_PARAM_LENGTH = 60;

export interface StateFlags extends Places {
  run?: string;
  json?: boolean;
  files?: boolean;
}

export function locateRun(given: string | undefined, flags: StateFlags): { runs: RunsFolder; run: StoredRun } {
  const file = given ?? defaultFileOfRuns();
  const runs = runsOf(file, flags);
  return { runs, run: findRun(runs, flags.run, file) };
}

/** The newest run that got to the step, since a run of other STEPs says nothing about it. */
function locateStep(
  file: string | undefined,
  name: string,
  flags: StateFlags,
): { runs: RunsFolder; run: StoredRun; step: StepState } {
  const { runs, run: last } = locateRun(file, flags);
  for (const run of flags.run === undefined && !last.step(name) ? StoredRun.all(runs) : []) {
    const step = run.step(name);
    if (step) return { runs, run, step };
  }
  if (file === undefined && !last.step(name) && isPipelineFile(name) && statOf(name))
    throw new InvalidInput(`name a step after ${name}`, `orch status ${name} lists them`);
  return { runs, run: last, step: findStep(last.state, name) };
}

export function explainerOf(runs: RunsFolder, run: StoredRun): Explainer {
  return new Explainer(run, StoredRun.all(runs, run.id));
}

function timesOf({ state }: StoredRun): { startedAt: string | null; durationMs: number | null } {
  const { start, endedAt } = state;
  return {
    startedAt: start ? new Date(start.time).toISOString() : null,
    durationMs: start && endedAt ? Math.round(endedAt - start.time) : null,
  };
}

function headline(run: StoredRun): string {
  const { startedAt, durationMs } = timesOf(run);
  const time = durationMs === null ? '' : ` in ${formatDuration(durationMs)}`;
  return `Run ${run.id}  ${startedAt?.replace(/\.\d+Z/, 'Z') ?? ''}  ${run.state.status}${time}: ${countsOf(run.state)}`;
}

function status(terminal: Terminal, file: string | undefined, flags: StateFlags): void {
  const { runs, run } = locateRun(file, flags);
  const style = terminal.style('stdout');
  if (flags.json) terminal.print(toJson(valuesOf(runs, run).show(summarize(run.state)), 2));
  else
    for (const line of [...run.state.ordered().map((step) => statusLine(step, style)), headline(run)])
      terminal.print(line);
  if (run.state.status === 'interrupted' && run.onThreads.size > 0) terminal.say(deathNote(run));
}

/** V8 aborts the process without a word to the program, so the journal cannot tell this from a kill. */
function deathNote({ state, onThreads }: StoredRun): string {
  const names = listSome([...onThreads].map((id) => inert(state.steps[id]!.name)));
  return (
    `orch died with ${names} running on its threads. Unless it was killed, the likely cause is a thread that ran out ` +
    'of memory: one that grows a large array or Map aborts the whole process. With "isolation: process", such a step ' +
    'fails alone.'
  );
}

function paramText([name, value]: [string, unknown]): string {
  const text = typeof value === 'string' && /^\S+$/.test(value) ? value : toJson(value);
  return inert(`${name}=${text.length > MAX_PARAM_LENGTH ? `${text.slice(0, MAX_PARAM_LENGTH)}…` : text}`);
}

function history(terminal: Terminal, given: string | undefined, flags: StateFlags): void {
  const runs =
    flags.run === undefined
      ? StoredRun.all(runsOf(given ?? defaultFileOfRuns(), flags))
      : [locateRun(given, flags).run];
  const rows: unknown[] = [];
  for (const run of runs) {
    const params = run.params();
    rows.push({ id: run.id, status: run.state.status, ...timesOf(run), params: Object.fromEntries(params) });
    if (!flags.json) terminal.print([headline(run), ...[...params].map(paramText)].join('  '));
  }
  if (flags.json) terminal.print(toJson(rows, 2));
  else if (rows.length === 0) terminal.say('No runs yet.');
}

function logs(terminal: Terminal, file: string | undefined, name: string, flags: StateFlags): void {
  const { run, step } = locateStep(file, name, flags);
  const steps = new Set([step]);
  for (const each of steps) for (const child of each.children ?? []) steps.add(child);
  for (const frame of run.output([...steps])) terminal.screen.write(frame.stream, frame.data, frame.step);
  for (const event of run.logs) {
    const author = run.state.step(event.step);
    if (author && steps.has(author)) terminal.say(logLine(event, author.name, terminal.style('stderr')));
  }
}

function result(terminal: Terminal, file: string | undefined, name: string, flags: StateFlags): void {
  const { runs, run } = locateStep(file, name, flags);
  terminal.print(toJson(resultOf(run.state, name, valuesOf(runs, run)), 2));
}

function printFiles(terminal: Terminal, runs: RunsFolder, { name, receipt }: StepState): void {
  const lines = receipt?.key.tracing ? describeLastTrace(runs, name) : undefined;
  if (!lines?.length)
    terminal.print(`No files are on record for it. They are for a step that is traced by "cache: auto".`);
  else for (const line of ['In its last run, it:', ...lines.map((each) => `  ${each}`)]) terminal.print(line);
}

function why(terminal: Terminal, file: string | undefined, name: string, flags: StateFlags): void {
  const { runs, run, step } = locateStep(file, name, flags);
  const explainer = explainerOf(runs, run);
  const steps = new Set([step]);
  for (const each of steps) {
    const { headline: what, reasons } = explainer.explain(each);
    terminal.print(`In run ${run.id}, ${each.name} ${what}${reasons.length > 0 ? ', because:' : '.'}`);
    for (const reason of reasons) terminal.print(`  ${reason}`);
    if (flags.files && !each.children) printFiles(terminal, runs, each);
    for (const child of each.children ?? []) steps.add(child);
  }
}

async function clean(terminal: Terminal, file: string | undefined, flags: Places): Promise<void> {
  const folder = stateFolderFor(path.resolve(path.dirname(file ?? defaultFileOfRuns() ?? '.')), flags);
  const found = folder.format() > 0;
  folder.remove(file === undefined ? undefined : folder.runsOf(path.resolve(file)));
  // A cache that is shared through the environment is not this project's to remove.
  const shared = flags.cacheDir && sharedCacheFolder(flags);
  if (shared) (await import('@orch/store/disk-cache')).DiskCache.remove(shared);
  terminal.say(
    found ? `Removed the journals and the cache in ${displayPath(folder.path)}` : 'There are no journals to remove.',
  );
}

export function withRunChoice(command: Command): Command {
  return command
    .option('--run <id>', 'a run other than the last')
    .option('--state-dir <folder>', 'where journals are kept')
    .option('--no-color', 'use no colour');
}

export function addTo(program: Command): void {
  const aboutRuns = { status: 'show the last run', history: 'list the runs that are kept' } as const;
  for (const name of ['status', 'history'] as const) {
    withRunChoice(program.command(name))
      .description(aboutRuns[name])
      .argument('[file]')
      .option('--json', 'print JSON')
      .action((file: string | undefined, flags: StateFlags, command: Command) =>
        perform(command, async (terminal) => ({ status, history })[name](terminal, file, flags)),
      );
  }

  const aboutSteps = {
    logs: "print a step's output",
    result: "print a step's result, as JSON",
    why: 'say why a step last ran or was reused',
  };
  for (const name of ['logs', 'result', 'why'] as const) {
    const about = program.command(name);
    if (name === 'why') about.option('--files', 'list what it read and wrote, if it has "cache: auto"');
    withRunChoice(about)
      .description(aboutSteps[name])
      .usage('[FILE] STEP [options]')
      .argument('<step>')
      .argument('[step]')
      .addHelpText('after', examples(`orch ${name} build`, `orch ${name} ci.yaml 'test[api]'`))
      .action((first: string, second: string | undefined, flags: StateFlags, command: Command) =>
        perform(command, async (terminal) =>
          ({ logs, result, why })[name](terminal, second === undefined ? undefined : first, second ?? first, flags),
        ),
      );
  }

  program
    .command('clean')
    .description('remove the journals and the cache, never outputs')
    .argument('[file]')
    .option('--state-dir <folder>', 'where journals are kept')
    .option('--cache-dir <folder>', 'empty this cache too')
    .action((file: string | undefined, flags: StateFlags, command: Command) =>
      perform(command, async (terminal) => clean(terminal, file, flags)),
    );
}

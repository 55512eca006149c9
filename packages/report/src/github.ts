// GitHub Actions' workflow commands: a folding group for each step, and annotations for what went wrong.

import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import type { Annotation, Listener, RunEvent, RunState, StepError, StepState } from '@orch/core';
import { causeOf } from '@orch/files';
import { lastLines, rootFailures } from './failures.js';
import type { Screen } from './screen.js';
import type { LogReader, Piece } from './step-output.js';
import { inertLines } from './style.js';
import type { Tails } from './tails.js';

/** GitHub shows no more errors than this for one step of a workflow. */
const MAX_ERRORS = 10;
/** The runner still obeys the older form, and finds that anywhere in a line. */
const LOOKS_LIKE_COMMAND = /^\s*::|##\[/m;
const STEP_COMMAND = /^\s*::([^\s:]+)(?: .*?)?::(.*)/;
const OLD_STEP_COMMAND = /##\[([^\s\]]+)[^\]]*\](.*)/;
const LAYOUT_COMMANDS = ['group', 'endgroup', 'stop-commands'];
const OTHER_COMMANDS = [
  'error',
  'warning',
  'notice',
  'debug',
  'echo',
  'set-output',
  'save-state',
  'set-env',
  'add-path',
  'add-matcher',
  'remove-matcher',
];
const SCRIPT_FRAME = /^\s+at (?:.*\()?(?:file:\/\/)?(\/.+?):(\d+):\d+\)?$/gm;
const PYTHON_FRAME = /^\s+File "(\/.+?)", line (\d+)/gm;

type Properties = Record<string, string | undefined>;

function escaped(text: string, special: RegExp): string {
  return inertLines(text).replace(special, encodeURIComponent);
}

function command(name: string, message: string, properties: Properties = {}): string {
  const pairs = Object.entries(properties).flatMap(([key, value]) =>
    value ? `${key}=${escaped(value, /[%\n:,]/g)}` : [],
  );
  return `::${name}${pairs.length > 0 ? ' ' : ''}${pairs.join(',')}::${escaped(message, /[%\n]/g)}\n`;
}

/** Keeps the runner from obeying a name, an error or a log message that orch only repeats. */
export function withoutCommands(lines: string): string {
  if (!LOOKS_LIKE_COMMAND.test(lines)) return lines;
  const token = randomUUID();
  return command('stop-commands', token) + lines.replace(/\n?$/, '\n') + command(token, '');
}

/** A failed step stays unfolded, as it is what the reader came for. */
function fold(step: StepState): ReturnType<LogReader['fold']> {
  if (step.status === 'failed') return undefined;
  return { open: command('group', step.name), close: command('endgroup', '') };
}

/** Like the runner, it takes nothing for a command between `stop-commands` and its token. */
function splitter(): ReturnType<LogReader['splitter']> {
  let resumeAt: string | undefined;
  function kindOf(line: string): Piece['kind'] {
    const [, name, value] = STEP_COMMAND.exec(line) ?? OLD_STEP_COMMAND.exec(line) ?? [];
    if (name === undefined || (resumeAt !== undefined && name !== resumeAt)) return 'text';
    const wasStopped = resumeAt !== undefined;
    resumeAt = name === 'stop-commands' && !wasStopped ? value!.trim() : undefined;
    if (wasStopped || LAYOUT_COMMANDS.includes(name)) return 'layout';
    // Another step may print the value at any moment.
    return name === 'add-mask' ? 'urgent' : OTHER_COMMANDS.includes(name) ? 'command' : 'text';
  }
  return (data) => {
    if (!data.includes('::') && !data.includes('##[')) return [{ data, kind: 'text' }];
    const pieces: Piece[] = [];
    let [start, end] = [0, 0];
    for (const line of data.toString('latin1').split(/(?<=\n)/)) {
      const kind = kindOf(line);
      if (pieces.at(-1)?.kind === kind) pieces.pop();
      else start = end;
      end += line.length;
      pieces.push({ data: data.subarray(start, end), kind });
    }
    return pieces;
  };
}

export const logReader: LogReader = { fold, splitter };

export class GitHubAnnotations implements Listener {
  private readonly workspace = process.env.GITHUB_WORKSPACE || process.cwd();

  constructor(
    private readonly screen: Screen,
    private readonly tails: Tails,
  ) {}

  handle(event: RunEvent, state: RunState): void {
    if (event.type === 'annotation') this.annotate(event.annotation, state.step(event.step));
    else if (event.type === 'notice' && event.level !== 'info') {
      this.issue(event.level === 'warn' ? 'warning' : 'error', event.message, { title: 'orch' });
    } else if (event.type === 'run-end') this.conclude(state);
  }

  private issue(...parts: Parameters<typeof command>): void {
    this.screen.write('stderr', command(...parts), 'github');
  }

  private annotate({ kind, text, fields = {} }: Annotation, step: StepState | undefined): void {
    if (kind === 'warning' || kind === 'error') {
      const file = fields.file && this.inRepository(path.resolve(fields.file));
      this.issue(kind, text, { title: step?.name, ...(file && { file, line: fields.line, col: fields.column }) });
    } else if (kind === 'tag' || kind === 'label') this.issue('notice', text, { title: kind });
    else if (kind === 'summary') this.addToJobSummary(text);
  }

  private addToJobSummary(markdown: string): void {
    const file = process.env.GITHUB_STEP_SUMMARY;
    try {
      if (file) fs.appendFileSync(file, `${markdown}\n\n`);
    } catch (error) {
      this.issue('warning', `cannot write the job's summary: ${causeOf(error)}`, { title: 'orch' });
    }
  }

  /** Only the end tells which failures count: a flow may try again, or carry on. */
  private conclude(state: RunState): void {
    const failures = rootFailures(state);
    for (const step of failures.slice(0, MAX_ERRORS)) {
      const message = [step.error?.message ?? 'failed', ...lastLines(this.tails.of(step))].join('\n');
      this.issue('error', message, { title: `${step.name} failed`, ...this.placeOf(step.error) });
    }
    if (failures.length === 0 && state.error) this.issue('error', state.error.message, { title: 'The run failed' });
  }

  /** The innermost frame in the repository's own code. */
  private placeOf(error: StepError | undefined): Properties {
    const stack = error?.stack ?? '';
    for (const [, absolute, line] of [
      ...stack.matchAll(SCRIPT_FRAME),
      ...[...stack.matchAll(PYTHON_FRAME)].reverse(),
    ]) {
      const file = this.inRepository(absolute!);
      if (file && !/(^|\/)(node_modules|site-packages)\//.test(file)) return { file, line };
    }
    return {};
  }

  private inRepository(file: string): string | undefined {
    const relative = path.relative(this.workspace, file);
    return relative.startsWith('../') ? undefined : relative;
  }
}

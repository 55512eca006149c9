// The cmd and shell steps, and cmds and shells, which run their commands at once.

import { decodeLines } from '../data/encodings.js';
import { writeBytes } from '../data/files.js';
import { splitWords } from '../data/words.js';
import { type Context, isTrue } from '../run/context.js';
import { optionalText } from '../run/launch.js';
import type { Runtime } from '../run/runtime.js';
import { asText } from '../values/access.js';
import { asPyError, contextError, emptyKey, missingKey, PyError } from '../values/errors.js';
import { Dict, oneOrMany, sequenceOf, truthy, type Value } from '../values/model.js';
import { CommandResult, exceptionOf } from '../values/objects.js';
import { repr, str } from '../values/repr.js';
import { calledProcessError, describeFailure, type Program, runProgram, TO_STDOUT } from './processes.js';
import { asPath, type StepFunction, type Steps } from './step.js';

/** One entry of the step's input: one or more command lines, with the options that they share. */
class Command {
  readonly lines: readonly Value[];
  readonly saves: boolean;
  private redirects: Program['redirects'];

  constructor(
    private readonly runtime: Runtime,
    private readonly options: Dict,
    private readonly inShell: boolean,
    private readonly concurrent: boolean,
  ) {
    const run = options.get('run');
    if (run === undefined) throw missingKey('a command that is a mapping needs the key "run".');
    if (!truthy(run)) throw emptyKey('"run" must have a command.');
    this.lines = oneOrMany(run);
    this.saves = isTrue(options.get('save'));
    if (this.saves && (truthy(options.get('stdout')) || truthy(options.get('stderr')))) {
      throw contextError("You can't set `stdout` or `stderr` when `save` is True.");
    }
  }

  /** Makes its output files, once for all its lines. */
  open(): void {
    const { options, runtime } = this;
    const fileFor = (stream: string): string | undefined => {
      if (!truthy(options.get(stream))) return undefined;
      const shown = asPath(options.get(stream)!);
      if (shown === `/dev/${stream}`) return undefined;
      if (!shown.startsWith('/dev/'))
        writeBytes(runtime.path(shown), shown, Buffer.of(), isTrue(options.get('append')));
      return runtime.path(shown);
    };
    const [stdout, stderr] = [fileFor('stdout'), fileFor('stderr')];
    this.redirects = { stdout, stderr: stderr === '/dev/stdout' ? TO_STDOUT : stderr };
  }

  async run(line: Value): Promise<CommandResult> {
    const { options, runtime, saves, redirects, concurrent } = this;
    const text = asText(line);
    const inShell = isTrue(options.get('shell') ?? this.inShell);
    const argv = inShell ? ['/bin/sh', '-c', text] : splitWords(text);
    const cwd = truthy(options.get('cwd')) ? asPath(options.get('cwd')!) : undefined;
    const finished = await runProgram(runtime, { argv, cwd, captures: saves, redirects, concurrent });
    return new CommandResult({
      cmd: inShell ? text : argv,
      returncode: BigInt(finished.returncode),
      stdout: await this.saved(finished.stdout),
      stderr: await this.saved(finished.stderr),
    });
  }

  private async saved(bytes: Buffer): Promise<Value> {
    if (!this.saves) return null;
    if (isTrue(this.options.get('bytes'))) return bytes;
    const encoding = optionalText(this.options.get('encoding') ?? this.runtime.config.settings.default_cmd_encoding);
    return (await decodeLines(bytes, encoding)).trimEnd();
  }
}

async function commandsOf(context: Context, step: string, inShell: boolean, concurrent: boolean): Promise<Command[]> {
  const key = concurrent ? 'cmds' : 'cmd';
  return oneOrMany(await context.formattedInput(key, step)).map((entry) => {
    const isBare = typeof entry === 'string' || (concurrent && sequenceOf(entry));
    const options = isBare ? Dict.of({ run: [entry] }) : entry;
    if (options instanceof Dict) return new Command(context.runtime, options, inShell, concurrent);
    throw contextError(`${key} must be a command, a mapping with "run", or a list of those, not ${repr(entry)}.`);
  });
}

function oneAtATime(inShell: boolean): StepFunction {
  return async (context, step) => {
    const results: CommandResult[] = [];
    try {
      for (const command of await commandsOf(context, step, inShell, false)) {
        command.open();
        for (const line of command.lines) {
          const result = await command.run(line);
          const { cmd, returncode, stdout, stderr } = result.fields;
          if (command.saves) results.push(result);
          await logSaved(context.runtime, result);
          if (returncode !== 0n) throw calledProcessError(cmd, Number(returncode), stdout, stderr);
        }
      }
    } finally {
      if (results.length > 0) context.set('cmdOut', results.length === 1 ? results[0]! : results);
    }
  };
}

async function logSaved({ log }: Runtime, { fields: { stdout, stderr } }: CommandResult): Promise<void> {
  if (truthy(stdout)) await log.say('INFO', 'pypyr.subproc:_run', `stdout: ${str(stdout)}`);
  if (truthy(stderr)) await log.say('ERROR', 'pypyr.subproc:_run', `stderr: ${str(stderr)}`);
}

type Ended = CommandResult | PyError;

function allAtOnce(inShell: boolean): StepFunction {
  return async (context, step) => {
    const commands = await commandsOf(context, step, inShell, true);
    for (const command of commands) command.open();
    const chains = commands.flatMap((command) => command.lines.map((line) => ({ command, line })));
    const ended = await Promise.all(chains.map(({ command, line }) => runChain(command, oneOrMany(line))));
    const saved = chains.flatMap(({ command, line }, i): Value[] => {
      const values = ended[i]!.map((each) => (each instanceof PyError ? exceptionOf(each) : each));
      return !command.saves ? [] : sequenceOf(line) ? [values] : values;
    });
    if (saved.length > 0) context.set('cmdOut', saved);
    const errors = ended.flat().flatMap((each) => errorOf(each) ?? []);
    if (errors.length > 0)
      throw multiError('The following error(s) occurred while running the async commands:', errors);
  };
}

/** Runs lines in order, up to the first that fails. */
async function runChain(command: Command, lines: readonly Value[]): Promise<Ended[]> {
  const ended: Ended[] = [];
  for (const line of lines) {
    ended.push(await command.run(line).catch((thrown: unknown) => asPyError(thrown)));
    if (errorOf(ended.at(-1)!)) break;
  }
  return ended;
}

function errorOf(ended: Ended): PyError | undefined {
  if (ended instanceof PyError) return ended;
  const { cmd, returncode, stdout, stderr } = ended.fields;
  if (returncode === 0n) return undefined;
  const message = describeFailure(cmd, Number(returncode)) + (truthy(stderr) ? ` stderr: ${str(stderr)}` : '');
  return new PyError('pypyr.errors.SubprocessError', message, { attributes: { returncode, cmd, stdout, stderr } });
}

export function multiError(message: string, errors: readonly PyError[]): PyError {
  const attributes = { message, errors: errors.map(exceptionOf) };
  const lines = [message, ...errors.map((error) => error.summary)];
  return new PyError('pypyr.errors.MultiError', lines.join('\n'), { attributes });
}

export const COMMAND_STEPS: Steps = {
  cmd: oneAtATime(false),
  safeshell: oneAtATime(false),
  shell: oneAtATime(true),
  cmds: allAtOnce(false),
  shells: allAtOnce(true),
};

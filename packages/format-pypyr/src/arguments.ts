// pypyr's command line, read by the rules of Python's argparse: options may be abbreviated, `--groups` takes every
// word up to the next option, and the positional arguments stand together.

export interface Arguments {
  name: string;
  /** One string after the old `--context`. */
  args: string[] | string;
  groups?: string[];
  success?: string;
  failure?: string;
  dir?: string;
  logLevel?: number;
  logPath?: string;
}

export class UsageError extends Error {}

export const USAGE = `usage: orch pypyr [-h] [--groups [GROUPS ...]] [--success SUCCESS_GROUP]
                  [--failure FAILURE_GROUP] [--dir PY_DIR] [--log LOG_LEVEL]
                  [--logpath LOG_PATH] [--version]
                  pipeline_name [context_args ...]`;

export const HELP = `${USAGE}

Runs a pypyr pipeline.

  pipeline_name            a shortcut, or the pipeline's file without .yaml
  context_args             words for the pipeline's context_parser

  --groups [GROUPS ...]    the groups to run (default: steps); before pipeline_name, end them with --
  --success GROUP          the group to run after success (default: on_success)
  --failure GROUP          the group to run after a failure (default: on_failure)
  --dir FOLDER             where your own modules are (default: the current folder)
  --log, --loglevel LEVEL  the least level shown, from 10 to 50 (default: 25); below 10, errors show a traceback
  --logpath FILE           append the log to this file too
  --version                print the version
  -h, --help               print this text`;

/** The last two are pypyr 0's. */
const OPTIONS = 'help groups success failure dir log loglevel logpath version name context'.split(' ');

function isOption(word: string): boolean {
  return /^-[^ ]+(=.*)?$/s.test(word) && !/^-\.?\d/.test(word);
}

function optionFor(flag: string): string {
  const typed = flag === '-h' ? 'help' : /^--(.+)/.exec(flag)?.[1];
  const found = OPTIONS.filter((name) => typed && (OPTIONS.includes(typed) ? name === typed : name.startsWith(typed)));
  if (found.length > 1) throw new UsageError(`ambiguous option: ${flag} could match --${found.join(', --')}`);
  if (!found[0]) throw new UsageError(`unrecognized arguments: ${flag}`);
  return found[0] === 'loglevel' ? 'log' : found[0];
}

export function parseCommandLine(words: readonly string[]): Arguments | 'help' | 'version' {
  const options = new Map<string, string[]>();
  const positionals: string[] = [];
  let closed = false;
  const addPositionals = (more: readonly string[]): void => {
    if (closed && more.length > 0) throw new UsageError(`unrecognized arguments: ${more.join(' ')}`);
    positionals.push(...more);
  };
  const rest = [...words];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === '--') addPositionals(rest.splice(0));
    else if (!isOption(word)) addPositionals([word]);
    else {
      const [flag, attached] = word.split(/=(.*)/s) as [string, string?];
      const name = optionFor(flag);
      if (name === 'help' || name === 'version') return name;
      options.set(name, attached === undefined ? takeValues(name, rest) : [attached]);
      closed = positionals.length > 1;
    }
  }
  return argumentsOf(options, positionals);
}

function takeValues(name: string, rest: string[]): string[] {
  const next = rest.findIndex(isOption);
  const available = next < 0 ? rest.length : next;
  if (name === 'groups') return rest.splice(0, available);
  if (available === 0) throw new UsageError(`argument --${name}: expected one argument`);
  return rest.splice(0, 1);
}

function argumentsOf(options: ReadonlyMap<string, string[]>, positionals: string[]): Arguments {
  const one = (option: string): string | undefined => options.get(option)?.[0];
  const name = one('name') ?? positionals.shift();
  if (name === undefined) throw new UsageError('the following arguments are required: pipeline_name');
  const [level, context] = [one('log'), one('context')];
  if (level !== undefined && !/^\s*[-+]?\d+\s*$/.test(level)) {
    throw new UsageError(`argument --log/--loglevel: invalid int value: '${level}'`);
  }
  if (context !== undefined && positionals.length > 0) throw new UsageError('--context cannot go with context_args');
  return {
    name,
    args: (name === 'echo' ? context?.replace(/^echoMe=/, '') : context) ?? positionals,
    groups: options.get('groups'),
    success: one('success'),
    failure: one('failure'),
    dir: one('dir'),
    logLevel: level === undefined ? undefined : Number(level),
    logPath: one('logpath'),
  };
}

// The options and arguments that the commands which run pipelines share.

import { InvalidInput, LOG_LEVELS, parseBytes } from '@orch/core';
import { OUTPUT_MODES } from '@orch/report';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { shellWord } from './terminal.js';

export function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text)) throw new InvalidArgumentError('It must be a whole number, at least 1.');
  return Number(text);
}

function size(text: string): number {
  const bytes = /[a-z]/i.test(text) || Number(text) >= 1 << 20 ? parseBytes(text) : undefined;
  if (!bytes) throw new InvalidArgumentError('It must be a size above zero, such as 512MB or 8GB.');
  return bytes;
}

export function withRunOptions(command: Command): Command {
  return command
    .option('-j, --jobs <n>', 'how many steps run at once (default: the usable cores)', wholeNumber)
    .option('--memory <size>', 'how much memory steps may hold at once (default: what is available)', size)
    .option('--context-path <file>', 'a JSON file with the starting context; it is only read')
    .option('--context-out <file>', 'write the final context there, or with - to standard output')
    .option('--summary <file>', 'write the status of every step there, as JSON')
    .option('--junit <file>', 'write the steps there, as JUnit XML')
    .option('--trace <file>', 'write the attempts there, as a trace for Perfetto')
    .option('--fail-fast', 'cancel the other steps when one fails')
    .option('--phased', 'run one phase at a time')
    .option('--strict', 'let every data race fail the run')
    .option('--dry-run', 'say what would run or be reused, and change nothing')
    .addOption(
      new Option('--watch', "run again when the file, a step's code or its inputs change").conflicts([
        'dryRun',
        'only',
      ]),
    )
    .option('--resume', 'continue the last run, unless it succeeded')
    .option('--force', 'use no cache, and no donetest beforehand')
    .addOption(
      new Option('--audit', 'run steps with inputs afresh, and name the files that they use undeclared').conflicts([
        'dryRun',
        'queue',
      ]),
    )
    .option('--only', "run the named steps alone, on the last run's values")
    .addOption(new Option('--output <mode>', "how to print steps' output").choices(OUTPUT_MODES))
    .option('-q, --quiet', "print only steps' output, warnings and failures")
    .option('--no-color', 'use no colour')
    .addOption(
      new Option('--log-level <level>', 'the least level of step.log and --log-file (default: info)').choices(
        LOG_LEVELS,
      ),
    )
    .option('--log-file <file>', 'append the run to this file, as JSON lines')
    .option('--state-dir <folder>', 'where journals are kept (default: .orch beside the file)')
    .option('--cache-dir <folder>', 'where the cache is kept; runs and checkouts can share it')
    .option('--cache-url <url>', 'a remote cache to read, as https://host/path or s3://bucket/prefix')
    .option('--cache-write', 'upload to the remote cache too')
    .addOption(new Option('--queue <url>', 'hand the steps to the workers at redis://host:port').env('ORCH_QUEUE'));
}

/** Those of `run`'s options that another command shares, by their long flags. */
export function withSomeRunOptions(command: Command, flags: readonly string[]): Command {
  for (const option of withRunOptions(command.createCommand()).options) {
    if (flags.includes(option.long ?? '')) command.addOption(option);
  }
  return command;
}

/** As in `fetch[page=2]`. */
const INSTANCE_WITH_EQUALS = /^[^=[]+\[[^\]=]*=.*\]$/;

/** Parts `key=value` arguments from the others. */
export function split(words: readonly string[]): { names: string[]; assignments: Map<string, string> } {
  const assignments = new Map<string, string>();
  const isName = (word: string): boolean => !word.includes('=') || INSTANCE_WITH_EQUALS.test(word);
  for (const word of words.filter((each) => !isName(each))) {
    const equals = word.indexOf('=');
    if (equals === 0) throw new InvalidInput(`"${word}" has no key before its =`);
    assignments.set(word.slice(0, equals), word.slice(equals + 1));
  }
  return { names: words.filter(isName), assignments };
}

const QUEUE_PASSWORD = /((?:redis|valkey)s?:\/\/[^:]*:).*@/is;
/** A cache's URL may hold a signature in its query, too. */
const CACHE_CREDENTIALS = /(?<=:\/\/).*(?=@)|(?<=\?)[^'\n]+/gs;

/** For text that may repeat a queue's or a cache's URL from the command line. */
export function withoutPassword(text: string): string {
  return text
    .replace(QUEUE_PASSWORD, '$1***@')
    .replace(/(?:https?|s3):\/\/.*/i, (url) => url.replace(CACHE_CREDENTIALS, '***'));
}

/** Any other URL is the user's own value, which a resumed run must be given as it was. */
function withoutCredentials(word: string, index: number, words: readonly string[]): string {
  const isCacheUrl = words[index - 1] === '--cache-url' || word.startsWith('--cache-url=');
  return isCacheUrl ? word.replace(CACHE_CREDENTIALS, '***') : word.replace(QUEUE_PASSWORD, '$1***@');
}

/** `chosen` are arguments that the user picked instead of typing. */
export function resumeCommand(...chosen: string[]): string {
  const typed = process.argv.slice(2);
  const further = typed.includes('--') ? typed.splice(typed.indexOf('--')) : [];
  const words = [...[...typed, ...chosen].filter((word) => word !== '--resume'), '--resume', ...further];
  return ['orch', ...words.map(withoutCredentials).map(shellWord)].join(' ');
}

// Context parsers, which turn a pipeline's arguments into its starting values.

import { type DataFormat, readData } from '../data/files.js';
import { parseJson } from '../data/json.js';
import { PyError, typeError } from '../values/errors.js';
import { Dict, typeName, type Value } from '../values/model.js';
import type { Runtime } from './runtime.js';

function pairsOf(args: readonly string[]): Dict {
  return new Dict(args.map((arg) => [arg.split('=', 1)[0]!, arg.replace(/^[^=]*=?/, '')]));
}

function keysOf(args: readonly string[]): Dict {
  return new Dict(args.map((arg) => [arg, true]));
}

function argsAndPairs(args: readonly string[]): Dict {
  const dict = pairsOf(args.filter((arg) => arg.includes('=')));
  dict.set(
    'argList',
    args.filter((arg) => !arg.includes('=')),
  );
  return dict;
}

/** Those that need nothing but their arguments. */
export const WORD_PARSERS = new Map<string, (args: readonly string[]) => Dict>([
  ['keyvaluepairs', pairsOf],
  ['keys', keysOf],
  ['commas', (args) => keysOf(args.flatMap((arg) => arg.split(',')))],
  ['argskwargs', argsAndPairs],
  ['dict', (args) => Dict.of({ argDict: pairsOf(args) })],
  ['list', (args) => Dict.of({ argList: [...args] })],
  ['string', (args) => Dict.of({ argString: args.join(' ') })],
]);

export const BUILT_IN_PARSERS = [...WORD_PARSERS.keys(), 'json', 'jsonfile', 'yamlfile', 'tomlfile'];

/** The short name of a built-in parser. They were once under `pypyr.context`. */
export function builtInParser(module: string): string | undefined {
  return BUILT_IN_PARSERS.find((name) => module === `pypyr.parser.${name}` || module === `pypyr.context.${name}`);
}

/** The arguments are one string after the old `--context`, which had commas between keys and between pairs. */
export async function parseArguments(
  runtime: Runtime,
  module: string,
  given: readonly string[] | string,
): Promise<Dict> {
  const name = builtInParser(module);
  if (!name) {
    const parsed = await runtime.python.call('parse', module, typeof given === 'string' ? given : [...given]);
    return asMapping(parsed ?? new Dict(), module);
  }
  const args = typeof given !== 'string' ? given : /^key|dict/.test(name) ? given.split(',') : [given];
  const parser = WORD_PARSERS.get(name);
  if (parser) return parser(args);
  const text = args.join(' ');
  if (args.length === 0 && (name === 'json' || name === 'tomlfile')) return new Dict();
  if (args.length === 0)
    throw new PyError('AssertionError', `${module} needs a file's path after the pipeline's name.`);
  if (name === 'json') return asMapping(parseJson(text), module);
  const encoding = runtime.config.settings.default_encoding ?? undefined;
  return asMapping(await readData(name.slice(0, 4) as DataFormat, runtime.path(text), text, encoding), module);
}

function asMapping(value: Value, module: string): Dict {
  if (value instanceof Dict) return value;
  throw typeError(`${module} must give a mapping for the context, not ${typeName(value)}.`);
}

// Steps that read, write and look for files.

import { statOf } from '@orch/files';
import { decodeLines, encodeMore, encodeText } from '../data/encodings.js';
import { type DataFormat, readBytes, readData, writeBytes } from '../data/files.js';
import { glob } from '../data/glob.js';
import { parseJson, writeJson } from '../data/json.js';
import { writeYaml } from '../data/yaml-write.js';
import { type Context, isTrue } from '../run/context.js';
import { optionalText } from '../run/launch.js';
import type { Runtime } from '../run/runtime.js';
import { asDict, asInt, asText } from '../values/access.js';
import { emptyKey, typeError } from '../values/errors.js';
import { Dict, oneOrMany, truthy, typeName, type Value } from '../values/model.js';
import { asPath, Options, type StepFunction, type Steps } from './step.js';

export function encodingOf(given: Value | undefined, { config }: Runtime): string | undefined {
  return optionalText(given ?? config.settings.default_encoding);
}

export async function encodeData(
  format: DataFormat,
  value: Value,
  runtime: Runtime,
  encoding?: string,
): Promise<Buffer> {
  if (format === 'toml') return encodeText((await import('../data/toml.js')).writeToml(asDict(value)));
  if (format === 'yaml') return encodeText(writeYaml(value), encoding);
  const { json_indent: size, json_ascii: ascii } = runtime.config.settings;
  const indent = size === null || typeof size === 'string' ? size : ' '.repeat(Math.max(0, asInt(size)));
  return encodeText(writeJson(value, { indent: indent ?? undefined, ascii: truthy(ascii) }), encoding);
}

/** Puts a value under a key, or with no key spreads it over the context. */
function store(context: Context, key: Value | undefined, value: Value): void {
  if (truthy(key)) context.set(key!, value);
  else if (value instanceof Dict) context.update(value);
  else throw typeError(`without "key", the data must be a mapping at the top level, not ${typeName(value)}.`);
}

function fetch(format: DataFormat, key: string): StepFunction {
  return async (context, step) => {
    const { runtime } = context;
    const options = await Options.read(context, key, step, { path: `${key}Path` });
    const shown = asPath(options.values instanceof Dict ? options.required('path') : options.values);
    const value = await readData(format, runtime.path(shown), shown, encodingOf(options.optional('encoding'), runtime));
    store(context, options.optional('key'), value);
  };
}

async function jsonParse(context: Context, step: string): Promise<void> {
  const options = await Options.read(context, 'jsonParse', step);
  const json = options.required('json');
  if (!truthy(json)) throw emptyKey(`jsonParse.json is empty. It must be JSON text for ${step}.`);
  store(context, options.optional('key'), parseJson(Buffer.isBuffer(json) ? json.toString() : asText(json)));
}

async function fileRead(context: Context, step: string): Promise<void> {
  const { runtime } = context;
  const options = await Options.read(context, 'fileRead', step);
  const [shown, key] = [asPath(options.required('path')), options.required('key')];
  const bytes = readBytes(runtime.path(shown), shown);
  const encoding = encodingOf(options.optional('encoding'), runtime);
  context.set(key, isTrue(options.optional('binary')) ? bytes : await decodeLines(bytes, encoding));
}

async function fileWrite(context: Context, step: string): Promise<void> {
  const { runtime } = context;
  const options = await Options.read(context, 'fileWrite', step);
  const [shown, payload] = [asPath(options.required('path')), options.present('payload')];
  const appends = isTrue(options.optional('append'));
  const encode = appends && statOf(runtime.path(shown))?.size ? encodeMore : encodeText;
  const bytes = isTrue(options.optional('binary'))
    ? payload
    : await encode(await context.str(payload), encodingOf(options.optional('encoding'), runtime));
  if (!Buffer.isBuffer(bytes)) throw typeError(`a bytes-like object is required, not '${typeName(bytes)}'`);
  writeBytes(runtime.path(shown), shown, bytes, appends);
}

function write(format: DataFormat, key: string): StepFunction {
  return async (context, step) => {
    const { runtime } = context;
    const options = await Options.read(context, key, step);
    const shown = asPath(options.required('path'));
    const payload = options.has('payload') ? options.present('payload') : await context.format(context);
    if (format === 'toml' && !truthy(payload)) throw emptyKey('payload must have a value for a TOML document.');
    const encoding = encodingOf(options.optional('encoding'), runtime);
    writeBytes(runtime.path(shown), shown, await encodeData(format, payload, runtime, encoding));
  };
}

export function matchesOf(patterns: Value, { cwd }: Runtime): string[] {
  if (!truthy(patterns) || !oneOrMany(patterns).every(truthy)) throw emptyKey('a path to look for is empty.');
  return oneOrMany(patterns).flatMap((pattern) => glob(asPath(pattern), cwd));
}

async function pathCheck(context: Context, step: string): Promise<void> {
  const written = await context.input('pathCheck', step);
  if (!truthy(written)) throw emptyKey(`context['pathCheck'] must have a value for ${step}.`);
  const results = new Dict();
  for (const pattern of oneOrMany(written)) {
    const found = matchesOf(await context.format(pattern), context.runtime);
    results.set(pattern, Dict.of({ exists: found.length > 0, count: BigInt(found.length), found }));
  }
  context.set('pathCheckOut', results);
}

export const FILE_STEPS: Steps = {
  fetchjson: fetch('json', 'fetchJson'),
  fetchyaml: fetch('yaml', 'fetchYaml'),
  fetchtoml: fetch('toml', 'fetchToml'),
  jsonparse: jsonParse,
  fileread: fileRead,
  filewrite: fileWrite,
  filewritejson: write('json', 'fileWriteJson'),
  filewriteyaml: write('yaml', 'fileWriteYaml'),
  filewritetoml: write('toml', 'fileWriteToml'),
  pathcheck: pathCheck,
  async glob(context, step) {
    context.set('globOut', matchesOf(await context.formattedInput('glob', step), context.runtime));
  },
};

// Steps that turn files into other files, or edit them in place.

import path from 'node:path';
import { statOf } from '@orch/files';
import { decodeLines, encodeText } from '../data/encodings.js';
import { type DataFormat, readBytes, readData, replaceBytes, writeBytes } from '../data/files.js';
import type { Context } from '../run/context.js';
import { asDict, asText } from '../values/access.js';
import { PyError } from '../values/errors.js';
import { truthy } from '../values/model.js';
import { str } from '../values/repr.js';
import { encodeData, encodingOf, matchesOf } from './files.js';
import { asPath, Options, type StepFunction, type Steps } from './step.js';

interface Input {
  file: string;
  shown: string;
  encodingIn: string | undefined;
  encodingOut: string | undefined;
}

type Rewrite = (input: Input) => Promise<Buffer>;

function rewriting(key: string, rewriterFor: (context: Context, options: Options) => Rewrite): StepFunction {
  return async (context, step) => {
    const { runtime } = context;
    const old = { in: `${key}In`, out: `${key}Out`, replacePairs: `${key}Pairs` };
    const options = await Options.read(context, key, step, old);
    const patterns = options.required('in');
    const rewrite = rewriterFor(context, options);
    const matches = matchesOf(patterns, runtime);
    const out = truthy(options.optional('out')) ? asPath(options.required('out')) : undefined;
    const isFolder = out !== undefined && (out.endsWith('/') || statOf(runtime.path(out))?.isDirectory());
    if (out !== undefined && !isFolder && matches.length > 1) {
      const message = `${str(patterns)} matches ${matches.length} files, but ${out} is one file.`;
      throw new PyError('pypyr.errors.Error', message, { hint: 'To name a folder, end it with /.' });
    }
    const [encodingIn, encodingOut] = ['encodingIn', 'encodingOut'].map((name) =>
      encodingOf(options.optional(name) ?? options.optional('encoding'), runtime),
    );
    for (const shown of matches.filter((name) => statOf(runtime.path(name))?.isFile())) {
      const file = runtime.path(shown);
      const bytes = await rewrite({ file, shown, encodingIn, encodingOut });
      const target = isFolder ? path.join(out, path.basename(shown)) : (out ?? shown);
      if (isSameFile(file, runtime.path(target))) replaceBytes(file, shown, bytes);
      else writeBytes(runtime.path(target), target, bytes);
    }
  };
}

function isSameFile(a: string, b: string): boolean {
  const [left, right] = [statOf(a), statOf(b)];
  return left?.ino === right?.ino && left?.dev === right?.dev;
}

function lineByLine(edit: (line: string) => string | Promise<string>): Rewrite {
  return async ({ file, shown, encodingIn, encodingOut }) => {
    let edited = '';
    for (const line of (await decodeLines(readBytes(file, shown), encodingIn)).split(/(?<=\n)/))
      edited += await edit(line);
    return encodeText(edited, encodingOut);
  };
}

function replacing(_: Context, options: Options): Rewrite {
  const pairs = [...asDict(options.required('replacePairs'))].map(([from, to]) => [asText(from), asText(to)] as const);
  return lineByLine((line) => pairs.reduce((text, [from, to]) => text.replaceAll(from, () => to), line));
}

function formattingData(format: DataFormat): (context: Context) => Rewrite {
  return (context) =>
    async ({ file, shown, encodingIn, encodingOut }) => {
      const template = await readData(format, file, shown, encodingIn, 'template');
      return encodeData(format, await context.format(template), context.runtime, encodingOut);
    };
}

export const REWRITE_STEPS: Steps = {
  fileformat: rewriting('fileFormat', (context) => lineByLine(async (line) => context.str(await context.format(line)))),
  fileformatjson: rewriting('fileFormatJson', formattingData('json')),
  fileformatyaml: rewriting('fileFormatYaml', formattingData('yaml')),
  fileformattoml: rewriting('fileFormatToml', formattingData('toml')),
  filereplace: rewriting('fileReplace', replacing),
};

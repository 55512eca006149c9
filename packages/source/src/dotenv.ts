// Reads .env files as shells and Compose write them. Node's own parser passes over a faulty line in silence, and a
// lost variable is hard to find.

import { type Diagnostic, InvalidInput } from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { readNamedPipe, WRITER_WAIT_MS } from './named-pipe.js';
import { decodeText, readSource, Source, withNewlines } from './text.js';

const LITERAL_LINE = /^\s*(?:export\s+)?([\p{L}\p{N}_.-]+)\s*=\s*(.*?)\s*$/su;
const KEYWORD = /[^\S\n]*(?:(export|readonly|(?:declare|typeset)[^\S\n]+-[a-z]+)[^\S\n]+(?![\s=]))?/y;
const NAME = /([\p{L}\p{N}_.-]+)(?:[^\S\n]*=|:(?=\s|$))[^\S\n]*/uy;
/** A blank line, a comment, names without values, or a shell's switch for exporting. */
const NO_ASSIGNMENT =
  /^\s*(?:[A-Za-z_]\w*|(?:export|readonly|(?:declare|typeset)\s+-[a-z]+)(?:\s+[A-Za-z_]\w*)+|set\s+[-+][a-z]+(?:\s+[a-z]+)?)?;?\s*(?:(?<!\S)#.*)?$/;
const UNSET = /^\s*unset((?:\s+[A-Za-z_]\w*)+);?\s*(?:#.*)?$/;
/** One piece of a shell's word: in double quotes, in single ones, in `$'...'`, an escaped character, or bare. */
const PIECE = /"((?:[^"\\]|\\[\s\S])*)"|'([^']*)'|\$'((?:[^'\\]|\\[\s\S])*)'|\\(.)|([^\s"'\\;#$]+|\$)/y;
/** Compose lets a backslash escape a single quote. */
const COMPOSE_QUOTED = /'((?:[^'\\]|\\[\s\S])*)'/y;
const LINE_END = /;?[^\S\n]*(?:#.*)?(?=\n|$)/y;
const NEXT_ASSIGNMENT = /;?[^\S\n]+(?=(?:export[^\S\n]+)?[A-Za-z_]\w*=)/y;
const SUBSTITUTION = /(?<!\\)\$(?:\{[A-Za-z_]\w*[}:?+-]|\([a-z]+[ )]|([A-Za-z_]\w*))/g;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '"': '"', '\\': '\\', $: '$', '`': '`', '\n': '' };
const C_ESCAPES: Record<string, string> = {
  n: '\n',
  r: '\r',
  t: '\t',
  E: '\x1b',
  e: '\x1b',
  '\\': '\\',
  "'": "'",
  '"': '"',
};

interface Dialect {
  /** A value is the rest of its line less one pair of quotes: no escapes, no trailing comment. */
  literal?: boolean;
  /** With `literal`, hears the number of each line that assigns nothing. */
  onStray?(line: number): void;
  warn?(warning: Diagnostic): void;
}

interface Value {
  text: string;
  end: number;
  /** The parts in which a shell or Compose would expand variables. */
  expandable: string;
}

/** What each named pipe gave. Its writer may serve it only once, or ask its user each time. */
const piped = new Map<string, Source>();

/** No variables if there is no such file. A folder named .env is usually a Python environment. */
export function readDotenv(file: string, dialect?: Dialect): Map<string, string> {
  const stats = statOf(file);
  if (stats?.isFile()) return parseDotenv(readSource(file, '.env file'), dialect);
  if (!stats?.isFIFO()) return new Map();
  const bytes = piped.has(file) ? undefined : readNamedPipe(file);
  if (bytes) piped.set(file, withNewlines(new Source(file, decodeText(file, bytes))));
  if (piped.has(file)) return parseDotenv(piped.get(file)!, dialect);
  const message = `nothing wrote to the named pipe ${displayPath(file)} within ${WRITER_WAIT_MS / 1000}s, so it sets no variable`;
  dialect?.warn?.({ message, warning: true });
  return new Map();
}

export function parseDotenv(source: Source, { literal, onStray, warn }: Dialect = {}): Map<string, string> {
  if (literal) return parseLiteral(source, onStray);
  const { text } = source;
  const variables = new Map<string, string>();
  const problems: Diagnostic[] = [];
  for (let at = 0, isFirst = true; at < text.length; ) {
    const lineEnd = endOfLine(text, at);
    const keyword = matchAt(KEYWORD, text, at)!;
    const name = matchAt(NAME, text, at + keyword[0].length)?.[1];
    const start = NAME.lastIndex;
    const value: Value | undefined = name === undefined ? undefined : valueAt(text, start, !isFirst || !!keyword[1]);
    if (name === undefined) {
      const unset = UNSET.exec(text.slice(at, lineEnd))?.[1];
      for (const each of unset?.trim().split(/\s+/) ?? []) variables.delete(each);
      if (!unset && !NO_ASSIGNMENT.test(text.slice(at, lineEnd)))
        problems.push({ message: 'expected NAME=value', location: hidden(source, at) });
    } else if (!value) {
      problems.push({ message: `the quotes do not enclose the value of ${name}`, location: hidden(source, start) });
    } else {
      if (looksExpanded(value.expandable, variables)) {
        const message = `the value of ${name} keeps its $, as nothing in a .env is expanded`;
        const hint = `build it under "env" with \${{ env.NAME }}, or put it in single quotes if the $ is meant`;
        warn?.({ message, location: hidden(source, start), hint, warning: true });
      }
      variables.set(name, value.text);
    }
    isFirst = !value || !matchAt(NEXT_ASSIGNMENT, text, value.end);
    at = isFirst ? endOfLine(text, value?.end ?? at) + 1 : NEXT_ASSIGNMENT.lastIndex;
  }
  if (problems.length > 0) throw new InvalidInput(problems);
  return variables;
}

function parseLiteral(source: Source, onStray: Dialect['onStray']): Map<string, string> {
  const variables = new Map<string, string>();
  source.text.split('\n').forEach((line, index) => {
    const [, name, value] = LITERAL_LINE.exec(line) ?? [];
    if (name !== undefined) variables.set(name, value!.replace(/^(["'])(.*)\1$/, '$2'));
    else if (!/^\s*(#|$)/.test(line)) onStray?.(index + 1);
  });
  return variables;
}

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

function endOfLine(text: string, at: number): number {
  const end = text.indexOf('\n', at);
  return end < 0 ? text.length : end;
}

/** `isShell` is for a line that only a shell would have, on which further assignments may follow. */
function valueAt(text: string, start: number, isShell: boolean): Value | undefined {
  const word = wordAt(text, start);
  const isLast = matchAt(LINE_END, text, word.end) !== null;
  const isFollowed = matchAt(NEXT_ASSIGNMENT, text, word.end) !== null;
  if (/^\$?["']/.test(text.slice(start, start + 2))) {
    const composed = composeValueAt(text, start);
    // A quote that a shell would leave open could close lines later by chance.
    if ((isLast || isFollowed) && !(composed && composed.end < word.end)) return word;
    if (composed) return composed;
    if (text[start] !== '$') return undefined;
  }
  const end = endOfLine(text, start);
  const bare = text
    .slice(start - 1, end)
    .replace(/\s#.*/, '')
    .slice(1)
    .trim();
  // Any other backslash is kept, as in C:\temp.
  const escapesSpaces = bare.includes('\\ ') && text.slice(start, word.end) === bare;
  if (escapesSpaces || (isShell && isFollowed && word.end < end && /^[^"'\\]*$/.test(text.slice(start, word.end))))
    return word;
  return { text: bare, end, expandable: bare };
}

function composeValueAt(text: string, start: number): Value | undefined {
  const quoted = matchAt(COMPOSE_QUOTED, text, start)?.[1];
  const end = COMPOSE_QUOTED.lastIndex;
  if (quoted === undefined || !matchAt(LINE_END, text, end)) return undefined;
  return { text: quoted.replaceAll("\\'", "'"), end, expandable: '' };
}

function wordAt(text: string, start: number): Value {
  const word = { text: '', end: start, expandable: '' };
  for (let piece = matchAt(PIECE, text, start); piece; piece = matchAt(PIECE, text, word.end)) {
    const [whole, double, single, cStyle, escaped, bare] = piece;
    word.end += whole.length;
    word.expandable += double ?? bare ?? ' ';
    if (double !== undefined) word.text += double.replace(/\\(.)/gs, (all, letter: string) => ESCAPES[letter] ?? all);
    else word.text += cStyle === undefined ? (single ?? escaped ?? bare) : unescapeC(cStyle);
  }
  return word;
}

/** Bash writes bytes outside ASCII in octal. */
function unescapeC(text: string): string {
  const bytes = Buffer.from(text)
    .toString('latin1')
    .replace(/\\(?:([0-7]{1,3})|x([\da-fA-F]{1,2})|(.))/gs, (all, octal, hex, letter) => {
      if (letter) return C_ESCAPES[letter] ?? all;
      return String.fromCharCode(octal ? Number.parseInt(octal, 8) : Number.parseInt(hex, 16));
    });
  return Buffer.from(bytes, 'latin1').toString();
}

/** A `$word` that names no variable is more likely part of a password. */
function looksExpanded(text: string, earlier: ReadonlyMap<string, string>): boolean {
  const isKnown = (name: string): boolean => earlier.has(name) || (name !== '_' && Object.hasOwn(process.env, name));
  return [...text.matchAll(SUBSTITUTION)].some(([, name]) => name === undefined || isKnown(name));
}

/** The line may hold a secret, so only its name is shown. */
function hidden(source: Source, offset: number): Diagnostic['location'] {
  const location = source.at(offset);
  const name = /^\s*(?:export\s+)?[\w.-]{1,40}\s*[=:]/.exec(location.source)?.[0] ?? '';
  return { ...location, source: `${name}...` };
}

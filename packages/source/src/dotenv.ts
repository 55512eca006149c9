// Reads .env files. Node's own parser passes over a faulty line in silence, and a lost variable is hard to find.

import { type Diagnostic, InvalidInput } from '@orch/core';
import { statOf } from '@orch/files';
import { readSource, type Source } from './text.js';

const ASSIGNMENT = /[^\S\n]*(?:export[^\S\n]+)?([\p{L}\p{N}_.-]+)[^\S\n]*=[^\S\n]*/uy;
const QUOTED = /(?:"((?:[^"\\]|\\[\s\S])*)"|'([^']*)')[^\S\n]*(?:#.*)?(?=\n|$)/y;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '"': '"', '\\': '\\', $: '$' };

interface Dialect {
  /** A value is the rest of its line less one pair of quotes: no escapes, no trailing comment. */
  literal?: boolean;
  /** Hears the number of each line that assigns nothing. Without it, such a line is an error. */
  onStray?(line: number): void;
}

/** No variables if there is no such file. A folder named .env is usually a Python environment. */
export function readDotenv(file: string, dialect?: Dialect): Map<string, string> {
  return statOf(file)?.isFile() ? parseDotenv(readSource(file, '.env file'), dialect) : new Map();
}

export function parseDotenv(source: Source, { literal, onStray }: Dialect = {}): Map<string, string> {
  const { text } = source;
  const variables = new Map<string, string>();
  const problems: Diagnostic[] = [];
  for (let at = 0, end = 0; at < text.length; at = end + 1) {
    end = text.indexOf('\n', at);
    if (end < 0) end = text.length;
    if (/^\s*(#|$)/.test(text.slice(at, end))) continue;
    ASSIGNMENT.lastIndex = at;
    const name = ASSIGNMENT.exec(text)?.[1];
    if (name === undefined) {
      if (onStray) onStray(source.at(at).line);
      else problems.push({ message: 'expected NAME=value', location: hidden(source, at) });
      continue;
    }
    const start = ASSIGNMENT.lastIndex;
    const rest = text.slice(start, end).trimEnd();
    QUOTED.lastIndex = start;
    const quoted = literal ? null : QUOTED.exec(text);
    if (literal) variables.set(name, rest.replace(/^(["'])(.*)\1$/, '$2'));
    else if (quoted) {
      variables.set(name, quoted[2] ?? quoted[1]!.replace(/\\(.)/g, (all, letter: string) => ESCAPES[letter] ?? all));
      end = QUOTED.lastIndex;
    } else if (/^["']/.test(rest)) {
      problems.push({ message: `the quotes do not enclose the value of ${name}`, location: hidden(source, start) });
    } else variables.set(name, (text[start - 1] + rest).replace(/\s#.*/, '').slice(1).trim());
  }
  if (problems.length > 0) throw new InvalidInput(problems);
  return variables;
}

/** The line may hold a secret, so only its name is shown. */
function hidden(source: Source, offset: number): Diagnostic['location'] {
  const location = source.at(offset);
  const name = /^\s*(?:export\s+)?[\w.-]{1,40}\s*[=:]/.exec(location.source)?.[0] ?? '';
  return { ...location, source: `${name}...` };
}

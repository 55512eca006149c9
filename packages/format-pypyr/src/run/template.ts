// Parses the templates of Python's `str.format`.

import { valueError } from '../values/errors.js';

export type Accessor = { attribute: string } | { key: string | bigint };

export interface Field {
  name: string;
  accessors: Accessor[];
  conversion: string | undefined;
  /** It may hold fields of its own. */
  spec: string;
}

const LITERAL = /(?:[^{}]|\{\{|\}\})+/y;
/** Anything may stand between square brackets, braces too. */
const FIELD_NAME = /(?:[^[{}!:]|\[[^\]]*\])*/y;
const ACCESSOR = /\.([^.[]*)|\[([^\]]*)\]|./gs;

/** Literal text and fields, in order. */
export function parseTemplate(text: string): (string | Field)[] {
  const parts: (string | Field)[] = [];
  for (let at = 0; at < text.length; ) {
    const literal = matchAt(LITERAL, text, at);
    if (literal) {
      parts.push(literal.replace(/([{}])\1/g, '$1'));
      at += literal.length;
      continue;
    }
    if (text[at] === '}' || at === text.length - 1)
      throw valueError(`Single '${text[at]}' encountered in format string`);
    const [field, end] = parseField(text, at + 1);
    parts.push(field);
    at = end;
  }
  return parts;
}

function matchAt(pattern: RegExp, text: string, at: number): string {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0] ?? '';
}

/** Also gives the offset after the closing brace. */
function parseField(text: string, start: number): [Field, number] {
  const path = matchAt(FIELD_NAME, text, start);
  let at = start + path.length;
  if (text[at] === '{') throw valueError("unexpected '{' in field name");
  const conversion = text[at] === '!' ? text[at + 1] : undefined;
  if (conversion !== undefined) at += 2;
  if (conversion !== undefined && at < text.length && !':}'.includes(text[at]!)) {
    throw valueError("expected ':' after conversion specifier");
  }
  if (text[at] !== ':' && text[at] !== '}') throw valueError("expected '}' before end of string");
  const end = text[at] === ':' ? endOfSpec(text, at) : at;
  const name = /^[^.[]*/.exec(path)![0];
  return [
    { name, accessors: accessorsOf(path.slice(name.length)), conversion, spec: text.slice(at + 1, end) },
    end + 1,
  ];
}

function endOfSpec(text: string, start: number): number {
  for (let at = start, depth = 1; at < text.length; at++) {
    if (text[at] === '{') depth++;
    else if (text[at] === '}' && --depth === 0) return at;
  }
  throw valueError("unmatched '{' in format spec");
}

function accessorsOf(path: string): Accessor[] {
  return Array.from(path.matchAll(ACCESSOR), ([, attribute, key]) => {
    if (attribute) return { attribute };
    if (key) return { key: /^\d+$/.test(key) ? BigInt(key) : key };
    if (attribute === '' || key === '') throw valueError('Empty attribute in format string');
    throw valueError("Only '.' or '[' may follow ']' in format field specifier");
  });
}

// Reads TOML into Python's values, and writes it in pypyr's layout.

import { messageOf } from '@orch/core';
import { parse, TomlDate } from 'smol-toml';
import { Moment } from '../values/dates.js';
import { PyError, typeError } from '../values/errors.js';
import { Dict, plainOf, sequenceOf, typeName, type Value } from '../values/model.js';
import { floatRepr, repr } from '../values/repr.js';

const INDENT = '    ';
/** A table in a list is written inline only if it fits on a line this long. */
const INLINE_WIDTH = 100;

export function parseToml(text: string): Dict {
  try {
    return convert(parse(text, { integersAsBigInt: true })) as Dict;
  } catch (error) {
    throw new PyError('tomllib.TOMLDecodeError', messageOf(error));
  }
}

function convert(value: unknown): Value {
  if (Array.isArray(value)) return value.map(convert);
  if (value instanceof TomlDate) return Moment.parse(value.toISOString());
  if (typeof value !== 'object' || value === null) return value as Value;
  return new Dict(Object.entries(value).map(([key, item]) => [key, convert(item)]));
}

export function writeToml(dict: Dict): string {
  return sectionsOf(dict, '', false).join('\n');
}

function sectionsOf(table: Dict, name: string, inList: boolean): string[] {
  const lines: string[] = [];
  const inner: string[] = [];
  for (const [key, value] of table) {
    const path = name ? `${name}.${writeKey(key)}` : writeKey(key);
    const tables = value instanceof Dict ? [value] : largeTablesOf(value);
    if (!tables) lines.push(`${writeKey(key)} = ${writeValue(value, '')}\n`);
    for (const each of tables ?? []) inner.push(...sectionsOf(each, path, each !== value));
  }
  if (inList) lines.unshift(`[[${name}]]\n`);
  else if (name && (lines.length > 0 || inner.length === 0)) lines.unshift(`[${name}]\n`);
  return lines.length > 0 ? [lines.join(''), ...inner] : inner;
}

function largeTablesOf(value: Value): readonly Dict[] | undefined {
  const items = sequenceOf(value) ?? [];
  if (!items.every((item) => item instanceof Dict)) return undefined;
  const isLarge = (line: string): boolean => line.length > INLINE_WIDTH || line.includes('\n');
  return items.some((item) => isLarge(`${INDENT}${writeValue(item, '')},`)) ? items : undefined;
}

function writeKey(key: Value): string {
  if (typeof key !== 'string') throw typeError(`Invalid mapping key ${repr(key)}. A string is required.`);
  return /^[\w-]+$/.test(key) ? key : quote(key);
}

function quote(text: string): string {
  const escapeOf = (character: string): string =>
    character === '\x7f' ? '\\u007f' : JSON.stringify(character).slice(1, -1);
  return `"${text.replace(/["\\]|(?!\t)[\p{Cc}]/gu, escapeOf)}"`;
}

function writeValue(given: Value, margin: string): string {
  const value = plainOf(given);
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'number') return floatRepr(value);
  if (typeof value === 'boolean' || typeof value === 'bigint') return String(value);
  if (value instanceof Moment) return value.str();
  if (value instanceof Dict) {
    const pairs = [...value].map(([key, item]) => `${writeKey(key)} = ${writeValue(item, '')}`);
    return pairs.length === 0 ? '{}' : `{ ${pairs.join(', ')} }`;
  }
  const lines = sequenceOf(value)?.map((item) => `${margin}${INDENT}${writeValue(item, margin + INDENT)},\n`);
  if (!lines) throw typeError(`Object of type '${typeName(value)}' is not TOML serializable`);
  return lines.length === 0 ? '[]' : `[\n${lines.join('')}${margin}]`;
}

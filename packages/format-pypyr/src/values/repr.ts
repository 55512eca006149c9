// Python's `str()` and `repr()`.

import { Dict, PySet, Tuple, type Value } from './model.js';
import { PyObject } from './object.js';

const ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t', '\\': '\\\\' };
const UNPRINTABLE = /[\\'"]|(?! )[\p{C}\p{Z}]/gu;
const NOT_ASCII = /[^ -~]|[\\'"]/g;

export function str(value: Value): string {
  if (typeof value === 'string') return value;
  return value instanceof PyObject ? value.str() : repr(value);
}

/** `open` holds the collections around it, so that one which contains itself ends. */
export function repr(value: Value, open: readonly Value[] = []): string {
  if (value === null) return 'None';
  if (typeof value === 'string') return quoted(value, UNPRINTABLE);
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') return floatRepr(value);
  if (value instanceof PyObject) return value.repr();
  if (Buffer.isBuffer(value)) return `b${quoted(value.toString('latin1'), NOT_ASCII)}`;
  if (open.includes(value)) return value instanceof Dict ? '{...}' : '[...]';
  const around = [...open, value];
  const list = (items: readonly Value[]): string => items.map((item) => repr(item, around)).join(', ');
  if (value instanceof Tuple) return `(${list(value.items)}${value.items.length === 1 ? ',' : ''})`;
  if (value instanceof PySet) return value.size === 0 ? 'set()' : `{${list(value.items())}}`;
  if (Array.isArray(value)) return `[${list(value)}]`;
  return `{${Array.from(value, ([key, item]) => `${repr(key, around)}: ${repr(item, around)}`).join(', ')}}`;
}

/** What `ascii()` makes of a repr. */
export function escapeNonAscii(text: string): string {
  return text.replace(/\P{ASCII}/gu, escapeCharacter);
}

function escapeCharacter(character: string): string {
  const code = character.codePointAt(0)!;
  const [letter, width] = code < 0x100 ? ['x', 2] : code < 0x10000 ? ['u', 4] : ['U', 8];
  return `\\${letter}${code.toString(16).padStart(width, '0')}`;
}

function quoted(text: string, special: RegExp): string {
  const quote = text.includes("'") && !text.includes('"') ? '"' : "'";
  const escaped = text.replace(special, (character) => {
    if (character === '"' || character === "'") return character === quote ? `\\${quote}` : character;
    return ESCAPES[character] ?? escapeCharacter(character);
  });
  return quote + escaped + quote;
}

export function isNegative(number: number): boolean {
  return number < 0 || Object.is(number, -0);
}

export function floatRepr(number: number): string {
  if (Number.isNaN(number)) return 'nan';
  if (isNegative(number)) return `-${floatRepr(-number)}`;
  if (number === Number.POSITIVE_INFINITY) return 'inf';
  if (number !== 0 && (number < 1e-4 || number >= 1e16)) return number.toExponential().replace(/(?<=e.)\d$/, '0$&');
  return Number.isInteger(number) ? `${number}.0` : String(number);
}

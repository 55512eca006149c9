// JSON as Python reads and writes it. JSON.parse would lose the order of keys, big integers, and 2.0 against 2.

import { PyError, typeError } from '../values/errors.js';
import { Dict, plainOf, sequenceOf, typeName, type Value } from '../values/model.js';
import { floatRepr } from '../values/repr.js';

const SPACE = /[ \t\n\r]*/y;
const NUMBER = /-?(?:0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?/y;
const WORD = /true|false|null|NaN|-?Infinity/y;
const WORDS: Record<string, Value> = { true: true, false: false, null: null };
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them in text.
const UNESCAPED = /[^"\\\u0000-\u001f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

export function parseJson(text: string): Value {
  return new Reader(text).document();
}

class Reader {
  private at = 0;

  constructor(private readonly text: string) {}

  document(): Value {
    const value = this.value();
    if (this.peek() !== undefined) throw this.fault('Extra data');
    return value;
  }

  private value(): Value {
    if (this.peek() === '"') return this.string();
    if (this.take('[')) return this.members(']', () => this.value());
    if (this.take('{')) return new Dict(this.members('}', () => this.pair()));
    const number = this.match(NUMBER);
    if (number) return number[1] || number[2] ? Number(number[0]) : BigInt(number[0]);
    const word = this.match(WORD)?.[0];
    if (word === undefined) throw this.fault('Expecting value');
    return word in WORDS ? WORDS[word]! : Number(word);
  }

  private members<T>(closing: string, read: () => T): T[] {
    const members: T[] = [];
    if (this.take(closing)) return members;
    do members.push(read());
    while (this.take(','));
    if (!this.take(closing)) throw this.fault("Expecting ',' delimiter");
    return members;
  }

  private pair(): [Value, Value] {
    if (this.peek() !== '"') throw this.fault('Expecting property name enclosed in double quotes');
    const key = this.string();
    if (!this.take(':')) throw this.fault("Expecting ':' delimiter");
    return [key, this.value()];
  }

  private string(): string {
    const start = this.at++;
    do this.match(UNESCAPED);
    while (this.match(ESCAPE));
    const end = this.text[this.at];
    if (end === '"') return JSON.parse(this.text.slice(start, ++this.at)) as string;
    if (end !== undefined) throw this.fault(end === '\\' ? 'Invalid \\escape' : 'Invalid control character at');
    this.at = start;
    throw this.fault('Unterminated string starting at');
  }

  private match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text);
    if (match) this.at = pattern.lastIndex;
    return match;
  }

  private peek(): string | undefined {
    this.match(SPACE);
    return this.text[this.at];
  }

  private take(character: string): boolean {
    const found = this.peek() === character;
    if (found) this.at++;
    return found;
  }

  private fault(cause: string): PyError {
    const lines = this.text.slice(0, this.at).split('\n');
    const place = `line ${lines.length} column ${lines.at(-1)!.length + 1} (char ${this.at})`;
    return new PyError('json.decoder.JSONDecodeError', `${cause}: ${place}`);
  }
}

export interface JsonStyle {
  /** With none, everything is on one line. */
  indent?: string;
  ascii: boolean;
}

export function writeJson(given: Value, style: JsonStyle, margin = '\n'): string {
  const value = plainOf(given);
  if (typeof value === 'string') return quote(value, style);
  if (typeof value === 'number') return Number.isFinite(value) ? floatRepr(value) : String(value);
  if (value === null || typeof value !== 'object') return String(value);
  const inner = margin + (style.indent ?? '');
  const members =
    value instanceof Dict
      ? [...value].map(([key, item]) => `${writeKey(key, style)}: ${writeJson(item, style, inner)}`)
      : sequenceOf(value)?.map((item) => writeJson(item, style, inner));
  if (!members) throw typeError(`Object of type ${typeName(value)} is not JSON serializable`);
  const isFlat = style.indent === undefined || members.length === 0;
  const body = isFlat ? members.join(', ') : inner + members.join(`,${inner}`) + margin;
  return value instanceof Dict ? `{${body}}` : `[${body}]`;
}

function writeKey(given: Value, style: JsonStyle): string {
  const key = plainOf(given);
  if (typeof key === 'string') return quote(key, style);
  if (key === null || typeof key !== 'object') return `"${writeJson(key, style)}"`;
  throw typeError(`keys must be str, int, float, bool or None, not ${typeName(key)}`);
}

function quote(text: string, { ascii }: JsonStyle): string {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return ascii ? JSON.stringify(text).replace(/[^ -~]/g, escaped) : JSON.stringify(text);
}

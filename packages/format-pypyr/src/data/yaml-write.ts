// Writes YAML in pypyr's layout, so that files which a pipeline generates do not change. No library has that layout.

import { Moment } from '../values/dates.js';
import { PyError } from '../values/errors.js';
import { Dict, membersOf, PySet, sequenceOf, Tuple, typeName, type Value } from '../values/model.js';
import { PyObject } from '../values/object.js';
import { Spelled, Tagged } from '../values/objects.js';
import { floatRepr } from '../values/repr.js';
import { readsAsText } from './yaml-scalars.js';

const WIDTH = 80;
const NEEDS_ESCAPE = /[^ -~\u00a0-\u2027\u202a-\ud7ff\ue000-\ufefe\uff00-\ufffd\u{10000}-\u{10ffff}]/u;
const NEEDS_QUOTES = /^([ #,[\]{}&*!|>'"%@`]|[-?](?= |$)|---|\.\.\.|(=|<<)$)|:( |$)| #| $/;
const ESCAPED = new RegExp(`["\\\\]|${NEEDS_ESCAPE.source}`, 'gu');
const ESCAPES = new Map(Array.from('\0\x07\b\t\n\v\f\r\x1b"\\\x85\u2028\u2029', (c, i) => [c, '0abtnvfre"\\NLP'[i]]));

export function writeYaml(value: Value): string {
  const writer = new Writer(value);
  const isPlain = !isBlock(value) && !Buffer.isBuffer(value) && /^[^'"[{]/.test(inline(value));
  return `${writer.document(value)}\n${isPlain ? '...\n' : ''}`;
}

function isBlock(value: Value): boolean {
  return value instanceof Tagged ? isBlock(value.value) : membersOf(value).length > 0;
}

class Writer {
  private readonly lines = [''];
  private readonly anchors = new Map<Value, string>();
  private readonly written = new Set<Value>();

  constructor(root: Value) {
    this.findRepeats(root, new Set());
  }

  document(value: Value): string {
    this.node(value, 0, sequenceOf(value) ? 0 : -2, true);
    return this.lines.join('\n');
  }

  private get column(): number {
    return this.lines.at(-1)!.length;
  }

  private findRepeats(value: Value, seen: Set<Value>): void {
    if (!(value instanceof Dict || Array.isArray(value))) return;
    if (!seen.has(value)) {
      seen.add(value);
      for (const member of membersOf(value)) this.findRepeats(member, seen);
    } else if (!this.anchors.has(value)) this.anchors.set(value, `id${String(this.anchors.size + 1).padStart(3, '0')}`);
  }

  private put(text: string): void {
    this.lines[this.lines.length - 1] += text;
  }

  private newLine(indent: number): void {
    this.lines.push(' '.repeat(indent));
  }

  /** Puts a space between it and an indicator. */
  private word(text: string): void {
    this.put(/\S$/.test(this.lines.at(-1)!) ? ` ${text}` : text);
  }

  /** `outer` is the indentation of the collection around it. A `compact` block starts on the current line. */
  private node(given: Value, listIndent: number, outer: number, compact: boolean): void {
    const anchor = this.anchors.get(given);
    if (anchor && this.written.has(given)) {
      this.word(`*${anchor}`);
      return;
    }
    const tag = given instanceof Tagged ? given.tag : given instanceof PySet ? '!!set' : undefined;
    const value = given instanceof Tagged ? given.value : given;
    if (anchor) this.written.add(given);
    if (anchor || tag) this.word(tag ?? `&${anchor}`);
    const sameLine = compact && !anchor && !tag;
    const items = sequenceOf(value);
    if (!isBlock(value)) this.scalar(value, Math.max(2, outer + 2));
    else if (items) this.sequence(items, listIndent, sameLine);
    else this.mapping(value as Dict | PySet, outer + 2, sameLine);
  }

  private sequence(items: readonly Value[], indent: number, sameLine: boolean): void {
    for (const [i, item] of items.entries()) {
      if (i > 0 || !sameLine) this.newLine(indent);
      this.put('  - ');
      this.node(item, indent + 4, indent + 2, true);
    }
  }

  private mapping(value: Dict | PySet, indent: number, sameLine: boolean): void {
    const pairs = value instanceof Dict ? [...value] : value.items().map((item) => [item, null] as const);
    for (const [i, [key, item]] of pairs.entries()) {
      if (i > 0 || !sameLine) this.newLine(indent);
      this.put(`${inline(key)}:`);
      this.node(item, indent, indent, false);
    }
  }

  private scalar(value: Value, indent: number): void {
    if (value === null && this.column > 0) return;
    if (Buffer.isBuffer(value)) {
      this.word('!!binary |');
      for (const line of value.toString('base64').match(/.{1,76}/g) ?? []) {
        this.newLine(indent);
        this.put(line);
      }
      return;
    }
    const text = inline(value);
    this.word('');
    this.fold(text, indent, /^['"]/.test(text));
  }

  /** Breaks at single spaces: plain text before the word that would cross the margin, quoted text after it. */
  private fold(text: string, indent: number, quoted: boolean): void {
    for (const [i, word] of text.split(/(?<=[^ ]['"]?)(?<!^['"]|\\) (?! |['"]$)/).entries()) {
      if (i > 0 && this.column >= WIDTH + (quoted ? 1 : 0)) this.newLine(indent);
      else if (i > 0) this.put(' ');
      if (!quoted && this.column > indent && this.column + word.length > WIDTH) this.newLine(indent);
      this.put(word);
    }
  }
}

function inline(value: Value): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'number') return floatRepr(value).replace(/inf|nan/, '.$&');
  if (value === null || typeof value !== 'object') return String(value);
  if (value instanceof Spelled) return value.text;
  if (value instanceof Moment) return value.str();
  if (value instanceof Tagged) return `${value.tag} ${inline(value.value)}`;
  if (value instanceof PyObject && value.plain !== undefined) return inline(value.plain);
  if (value instanceof Tuple || Array.isArray(value)) return `[${membersOf(value).map(inline).join(', ')}]`;
  if (value instanceof Dict || value instanceof PySet) return '{}';
  throw new PyError('ruamel.yaml.representer.RepresenterError', `cannot represent an object: ${typeName(value)}`);
}

function quote(text: string): string {
  const escapes = NEEDS_ESCAPE.test(text);
  if (!escapes && !NEEDS_QUOTES.test(text) && readsAsText(text)) return text;
  return escapes || text.includes("'") ? `"${text.replace(ESCAPED, escapeOf)}"` : `'${text}'`;
}

function escapeOf(character: string): string {
  const hex = character.charCodeAt(0).toString(16).toUpperCase();
  return `\\${ESCAPES.get(character) ?? (hex.length > 2 ? `u${hex.padStart(4, '0')}` : `x${hex.padStart(2, '0')}`)}`;
}

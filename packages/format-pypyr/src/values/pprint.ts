// The layout of Python's `pprint`, for the debug step.

import { Dict, PySet, sequenceOf, Tuple, type Value } from './model.js';
import { repr, str } from './repr.js';

const WIDTH = 80;

/** Collections that were written in a pipeline, and their copies. pypyr prints those unsorted, on one line. */
export const verbatim = new WeakSet<object>();

export function prettyPrint(value: Value): string {
  return layOut(sorted(value, []), 0, 0, []);
}

function sorted(value: Value, open: readonly Value[]): Value {
  if (!(value instanceof Dict || Array.isArray(value)) || verbatim.has(value) || open.includes(value)) return value;
  const inner = (item: Value): Value => sorted(item, [...open, value]);
  if (Array.isArray(value)) return value.map(inner);
  const pairs = [...value].sort(([a], [b]) => (str(a) < str(b) ? -1 : 1));
  return new Dict(pairs.map(([key, item]) => [key, inner(item)]));
}

/** The value starts at `column`, and `trailing` characters follow it on its last line. */
function layOut(value: Value, column: number, trailing: number, open: readonly Value[]): string {
  const flat = repr(value, open);
  if (column + flat.length + trailing <= WIDTH || open.includes(value) || verbatim.has(value as object)) return flat;
  if (typeof value === 'string') return layOutText(value, column, trailing);
  const rows =
    value instanceof Dict ? [...value].map(([key, item]) => [`${repr(key)}: `, item] as const) : rowsOf(value);
  if (!rows?.length) return flat;
  const closing = value instanceof Tuple && rows.length === 1 ? ',)' : flat.at(-1)!;
  const lines = rows.map(([label, item], i) => {
    const after = i === rows.length - 1 ? trailing + closing.length : 1;
    return label + layOut(item, column + 1 + label.length, after, [...open, value]);
  });
  return flat[0] + lines.join(`,\n${' '.repeat(column + 1)}`) + closing;
}

function rowsOf(value: Value): (readonly [label: string, item: Value])[] | undefined {
  return (value instanceof PySet ? value.items() : sequenceOf(value))?.map((item) => ['', item]);
}

/** Long text becomes several literals, cut after line ends and spaces. */
function layOutText(text: string, column: number, trailing: number): string {
  const words = text.match(/[^\n]*\n|[^\n]+/g)?.flatMap((line) => line.match(/\S*\s+|\S+/g)!) ?? [];
  const pieces = [''];
  for (const [i, word] of words.entries()) {
    const last = pieces.at(-1)!;
    const room = WIDTH - column - (i === words.length - 1 ? trailing : 0);
    if (last && (last.endsWith('\n') || repr(last + word).length > room)) pieces.push(word);
    else pieces[pieces.length - 1] += word;
  }
  return pieces.map((piece) => repr(piece)).join(`\n${' '.repeat(column)}`);
}

// The layout of Python's `pprint`, for the debug step.

import { Dict, PySet, sequenceOf, Tuple, type Value } from './model.js';
import { repr, str } from './repr.js';

const WIDTH = 80;

/** Only the outermost keys are sorted. Those inside keep their order, as mappings from YAML do in pypyr. */
export function prettyPrint(dict: Dict): string {
  const sorted = [...dict].sort(([a], [b]) => (str(a) < str(b) ? -1 : 1));
  return layOut(new Dict(sorted), 0, 0, []);
}

/** The value starts at `column`, and `trailing` characters follow it on its last line. */
function layOut(value: Value, column: number, trailing: number, open: readonly Value[]): string {
  const flat = repr(value, open);
  if (column + flat.length + trailing <= WIDTH || open.includes(value)) return flat;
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

// Text measured in a terminal's columns.

import { eastAsianWidth } from 'get-east-asian-width';

/** A longer first cell sticks out, so that it does not push every other row's second cell away. */
const MAX_FIRST_COLUMN = 40;
const ZERO_WIDTH = /[\p{Mn}\p{Me}\p{Cf}]/u;

function columnsOf(character: string): number {
  const code = character.codePointAt(0)!;
  return code < 0xa0 ? 1 : ZERO_WIDTH.test(character) ? 0 : eastAsianWidth(code);
}

export function widthOf(text: string): number {
  let width = 0;
  for (const character of text) width += columnsOf(character);
  return width;
}

export function pad(text: string, width: number): string {
  return text + ' '.repeat(Math.max(0, width - widthOf(text)));
}

/** Only the second cell may have colours. */
export type Row = readonly [string, string];

export function table(rows: readonly Row[]): string[] {
  const widths = rows.map(([first]) => widthOf(first)).filter((width) => width <= MAX_FIRST_COLUMN);
  const width = widths.reduce((widest, each) => Math.max(widest, each), 0);
  return rows.map(([first, second]) => (second ? `${pad(first, width)}  ${second}` : first));
}

function take(characters: Iterable<string>, width: number): string[] {
  const taken: string[] = [];
  let left = width;
  for (const character of characters) {
    left -= columnsOf(character);
    if (left < 0) break;
    taken.push(character);
  }
  return taken;
}

/** Cuts the end off. */
export function fit(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  return width < 1 ? '' : `${take(text, width - 1).join('')}…`;
}

/** Cuts the middle out, as the names of nested steps differ at their ends. */
export function fitName(name: string, width: number): string {
  if (widthOf(name) <= width || width < 5) return fit(name, width);
  const head = take(name, Math.floor(width / 3)).join('');
  const tail = take([...name].reverse(), width - 1 - widthOf(head));
  return `${head}…${tail.reverse().join('')}`;
}

// Splits a command into words as Python's `shlex.split` does: quotes and backslashes count, and nothing is expanded.

import { valueError } from '../values/errors.js';

const TOKEN = /([ \t\r\n]+)|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^ \t\r\n'"\\]+)|./gs;

export function splitWords(text: string): string[] {
  const words: string[] = [];
  let inWord = false;
  for (const [token, space, single, double, escaped, bare] of text.matchAll(TOKEN)) {
    if (space === undefined) {
      const piece = single ?? double?.replace(/\\(["\\])/g, '$1') ?? escaped ?? bare;
      if (piece === undefined) throw valueError(token === '\\' ? 'No escaped character' : 'No closing quotation');
      words.push((inWord ? words.pop() : '') + piece);
    }
    inWord = space === undefined;
  }
  return words;
}

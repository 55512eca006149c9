// pypyr's YAML reader lets a quoted or bracketed value go on at any indentation, and needs no space before a comment.
// YAML forbids both, so such text is mended, one complaint of the parser at a time. No line changes its number.

import { parseDocument, type YAMLError } from 'yaml';

const MAX_REPAIRS = 200;

/** Undefined if the text has other faults. */
export function repairYaml(given: string): string | undefined {
  let text: string | undefined = given;
  for (let repairs = 0; text !== undefined && repairs < MAX_REPAIRS; repairs++) {
    const [error] = parseDocument(text, { uniqueKeys: false, prettyErrors: false }).errors;
    if (!error) return text;
    text = repair(text, error);
  }
  return undefined;
}

function repair(text: string, { message, pos: [at] }: YAMLError): string | undefined {
  if (message.startsWith('Comments must be separated')) return `${text.slice(0, at)} ${text.slice(at)}`;
  const quote = /^Missing closing (.)quote/.exec(message)?.[1];
  const goesOn = quote
    ? text.includes(quote, at)
    : message.includes('sufficiently indented') && /[\]}]/.test(text.slice(at));
  if (!goesOn) return undefined;
  const before = text.slice(0, at).trimEnd();
  const lineBefore = before.slice(before.lastIndexOf('\n') + 1);
  const next = at + text.slice(at).search(/\S/);
  return text.slice(0, next) + ' '.repeat(lineBefore.length) + text.slice(next);
}

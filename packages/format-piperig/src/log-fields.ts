// `log`: shows chosen fields of a job's JSON lines.

import { type Fields, fromJson, isFields, toText } from '@orch/core';

const MAYBE_OBJECT = /^[ \t]*\{.*/gm;
const PLAIN_NUMBER: Intl.NumberFormatOptions = { useGrouping: false, maximumSignificantDigits: 21 };

/** Lines that are not JSON objects pass through byte for byte. */
export function showFields(lines: Buffer, names: readonly string[]): Buffer {
  const shown = lines.toString('latin1').replace(MAYBE_OBJECT, (line) => {
    const fields = parseObject(Buffer.from(line, 'latin1').toString());
    if (!fields) return line;
    const values = names.filter((name) => Object.hasOwn(fields, name)).map((name) => textOf(fields[name]));
    return Buffer.from(`▸ ${values.join(' | ')}`).toString('latin1');
  });
  return Buffer.from(shown, 'latin1');
}

function parseObject(line: string): Fields | undefined {
  try {
    const value = fromJson(line);
    return isFields(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function textOf(value: unknown): string {
  const text = toText(value);
  return typeof value === 'number' && text.includes('e') ? value.toLocaleString('en-US', PLAIN_NUMBER) : text;
}

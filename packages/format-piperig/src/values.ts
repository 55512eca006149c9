// What a written value stands for: `$VAR` is replaced first, and then a time expression or a range is read.

import { expandRange, InvalidInput, resolveTime } from '@orch/core';
import type { Written } from './field.js';

/** As Go reads them: a digit or a special character is a name by itself, and an unclosed `${` vanishes. */
const VARIABLE = /\$(?:\{([^}$]*)\}|([\d*#$@!?-]|\w+)|\{)/g;
const NUMBER_AND_LETTER = /^[+-]?\d+[a-z]$/i;
/** piperig has fewer kinds of range than orch. It reads units in any case, so that its `M` is minutes. */
const RANGE = /^\s*(?:[+-]?\d+[wdhms]?\s*\.\.\s*[+-]?\d+[wdhms]?|\d{4}-\d\d-\d\d\s*\.\.\s*\d{4}-\d\d-\d\d)\s*$/i;
/** Dots between two ends, each of which starts like a number or is missing. */
const LIKE_A_RANGE = /^(?:[+-]?\d[\w:-]*)? *\.{2,} *(?:[+-]?\d[\w:-]*)?$/;

/** What values depend on, besides their text. */
export interface Circumstances {
  now: number;
  variable(name: string): string;
}

export function withVariables(text: string, variable: Circumstances['variable']): string {
  return text.replace(VARIABLE, (_, braced?: string, bare?: string) => variable(braced ?? bare ?? ''));
}

/** Throws InvalidInput. */
export function resolveValue(written: Written, { now, variable }: Circumstances): string {
  const text = withVariables(written.text, variable);
  const time = atPlace(written, () => resolveTime(text.toLowerCase(), now));
  if (time === undefined && NUMBER_AND_LETTER.test(written.text)) {
    const hint = 'the units are w, d, h, m and s. To pass such text as it is, use $VAR or key=value';
    throw new InvalidInput([written.field.problem(`"${text}" reads as a time expression with an unknown unit`, hint)]);
  }
  return time ?? text;
}

/** The values of one key of a loop. Throws InvalidInput. */
export function resolveLoop(written: Written | Written[], circumstances: Circumstances): string[] {
  if (Array.isArray(written)) return written.map((item) => resolveValue(item, circumstances));
  const text = withVariables(written.text, circumstances.variable);
  const range = RANGE.test(text)
    ? atPlace(written, () => expandRange(text.toLowerCase(), circumstances.now))
    : undefined;
  return range?.map(String) ?? [resolveValue(written, circumstances)];
}

/** piperig takes a mistyped range for one value. That has to stay, but it need not pass in silence. */
export function warningFor(key: string, written: Written | Written[], values: readonly string[]): string | undefined {
  if (Array.isArray(written) || written.text === '..' || !LIKE_A_RANGE.test(values[0]!)) return undefined;
  const { file, line, column } = written.field.location();
  const rule = 'The ends of a range are two integers, two dates or two time expressions';
  return `${file}:${line}:${column}: "${key}" gets the one value "${values[0]}". ${rule}.`;
}

function atPlace<T>({ field }: Written, compute: () => T): T {
  try {
    return compute();
  } catch (error) {
    throw error instanceof RangeError ? new InvalidInput([field.problem(error.message)]) : error;
  }
}

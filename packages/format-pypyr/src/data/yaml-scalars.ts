// What a YAML scalar without quotes means to pypyr: YAML 1.2, with timestamps, binary digits and `1_000`.

import { Moment } from '../values/dates.js';
import type { Value } from '../values/model.js';

const NULL = /^(~|null|Null|NULL|)$/;
const BOOLEAN = /^(true|True|TRUE|false|False|FALSE)$/;
const INTEGER = /^[-+]?(0b[01_]+|0o[0-7_]+|0x[\da-fA-F_]+|\d[\d_]*)$/;
const FLOAT = /^[-+]?(\d[\d_]*(\.[\d_]*([eE][-+]?\d+)?|[eE][-+]?\d+)|\.\d[\d_]*([eE][-+]\d+)?)$/;
const INFINITY = /^[-+]?\.(inf|Inf|INF)$/;
const NOT_A_NUMBER = /^\.(nan|NaN|NAN)$/;
const TIMESTAMP = /^\d{4}-(\d\d-\d\d|\d\d?-\d\d?([Tt]|[ \t]+)\d\d?:\d\d:\d\d(\.\d*)?([ \t]*(Z|[-+]\d\d?(:\d\d)?))?)$/;
const KINDS = [NULL, BOOLEAN, INTEGER, FLOAT, INFINITY, NOT_A_NUMBER, TIMESTAMP];

export function readsAsText(text: string): boolean {
  return !KINDS.some((kind) => kind.test(text));
}

export function readScalar(text: string): Value {
  if (readsAsText(text)) return text;
  if (NULL.test(text)) return null;
  if (BOOLEAN.test(text)) return text.toLowerCase() === 'true';
  if (TIMESTAMP.test(text)) return Moment.parse(text);
  const digits = text.replace(/^[-+]|_/g, '');
  const sign = text.startsWith('-') ? -1 : 1;
  if (INTEGER.test(text)) return /^0[box]$/.test(digits) ? text : BigInt(sign) * BigInt(digits);
  return sign * (INFINITY.test(text) ? Number.POSITIVE_INFINITY : Number(digits));
}

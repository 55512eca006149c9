// The `format` function.

import type { Data } from '@orch/source';
import { printed } from './values.js';

const PLACEHOLDER = /\{\{|\}\}|\{(\d+)(?::([^{}]*))?\}/g;
const DATE_PART = /yyyy|yy|MM?|dd?|HH?|mm?|ss?|f{1,3}/g;

export function format(pattern: string, args: readonly Data[]): string {
  return pattern.replace(PLACEHOLDER, (whole, index: string | undefined, spec: string | undefined) => {
    if (index === undefined) return whole[0]!;
    const value = args[Number(index)];
    if (value === undefined) return whole;
    const date = spec === undefined ? undefined : dateOf(printed(value));
    return date ? spec!.replace(DATE_PART, (part) => partOf(date, part)) : printed(value);
  });
}

function dateOf(text: string): Date | undefined {
  if (!/^\d{4}-\d\d-\d\d/.test(text)) return undefined;
  // A bare date would be read as UTC, and so print as the day before in the west.
  const date = new Date(text.length === 10 ? `${text}T00:00:00` : text);
  return Number.isNaN(date.getTime()) ? undefined : date;
}

function partOf(date: Date, part: string): string {
  if (part[0] === 'f') return String(date.getMilliseconds()).padStart(3, '0').slice(0, part.length);
  const numbers: Record<string, number> = {
    y: date.getFullYear() % 10 ** part.length,
    M: date.getMonth() + 1,
    d: date.getDate(),
    H: date.getHours(),
    m: date.getMinutes(),
    s: date.getSeconds(),
  };
  return String(numbers[part[0]!]).padStart(part.length, '0');
}

// Ranges of integers, dates and relative times, such as `1..5`, `2026-01-01..2026-01-31` and `-7d..-1d`.
// Times are local.

import { MAX_STEPS } from './step.js';

const RELATIVE = /^([+-]?\d+)([wdhms])$/i;
const DATE = /^(\d{4})-(\d\d)-(\d\d)$/;
const INTEGER = /^[+-]?\d+$/;
const UNIT_MS: Record<string, number> = { h: 36e5, m: 6e4, s: 1e3 };
const DAY_MS = 864e5;

const pad = (number: number, width = 2): string => String(number).padStart(width, '0');

function formatDate(date: Date): string {
  if (Number.isNaN(date.getTime())) throw new RangeError('the time is too far away');
  return `${pad(date.getFullYear(), 4)}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`;
}

/** Rounds `now` down to the unit, then adds. Weeks start on Monday. */
function shift(count: number, unit: string, now: number): string {
  const date = new Date(now);
  if (unit === 'w' || unit === 'd') {
    const days = unit === 'd' ? count : count * 7 - ((date.getDay() + 6) % 7);
    return formatDate(new Date(date.getFullYear(), date.getMonth(), date.getDate() + days, 12));
  }
  const size = UNIT_MS[unit]!;
  const local = now - date.getTimezoneOffset() * 60_000;
  const time = new Date(now - (local % size) + count * size);
  return `${formatDate(time)}T${pad(time.getHours())}:${pad(time.getMinutes())}:${pad(time.getSeconds())}`;
}

/** The date or time that `-1d` or `2h` stands for. Undefined for other text. */
export function resolveTime(text: string, now: number): string | undefined {
  const match = RELATIVE.exec(text);
  return match ? shift(Number(match[1]), match[2]!.toLowerCase(), now) : undefined;
}

function dayNumber(text: string): number {
  const time = Date.parse(`${text}T00:00:00Z`);
  if (Number.isNaN(time) || !new Date(time).toISOString().startsWith(text)) {
    throw new RangeError(`${text} is not a date`);
  }
  return time / DAY_MS;
}

function count<T>(text: string, from: number, to: number, value: (number: number) => T): T[] {
  if (from > to) throw new RangeError(`the range ${text} runs backwards`);
  if (!(to - from < MAX_STEPS)) throw new RangeError(`the range ${text} has more than 1,000,000 values`);
  return Array.from({ length: to - from + 1 }, (_, i) => value(from + i));
}

/** The values of an inclusive range. Undefined if the text is none; throws RangeError if it is a faulty one. */
export function expandRange(text: string, now: number): (number | string)[] | undefined {
  const [from, to, ...more] = text.split('..').map((end) => end.trim());
  if (from === undefined || to === undefined || more.length > 0) return undefined;
  if (INTEGER.test(from) && INTEGER.test(to)) return count(text, Number(from), Number(to), (number) => number);
  if (DATE.test(from) && DATE.test(to)) {
    return count(text, dayNumber(from), dayNumber(to), (day) => new Date(day * DAY_MS).toISOString().slice(0, 10));
  }
  const [first, last] = [RELATIVE.exec(from), RELATIVE.exec(to)];
  if (!first || !last) return undefined;
  const unit = first[2]!.toLowerCase();
  if (unit !== last[2]!.toLowerCase()) throw new RangeError(`the two ends of ${text} must have the same unit`);
  return count(text, Number(first[1]), Number(last[1]), (number) => shift(number, unit, now));
}

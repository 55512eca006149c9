// Ranges of integers, months, dates, hours and relative times, such as `1..5`, `2026-01..2026-03` and `-7d..-1d`.
// Times are local.

import { MAX_STEPS } from './step.js';

const RELATIVE = /^([+-]?\d+)([wdhms])$/i;
const INTEGER = /^[+-]?\d+$/;
const UNIT_MS: Record<string, number> = { h: 36e5, m: 6e4, s: 1e3 };
/** The units that can be written out. */
const CALENDAR = {
  M: { pattern: /^\d{4}-\d\d$/, name: 'a month', length: 7 },
  d: { pattern: /^\d{4}-\d\d-\d\d$/, name: 'a date', length: 10 },
  h: { pattern: /^\d{4}-\d\d-\d\dT\d\d$/, name: 'an hour', length: 13 },
};

type CalendarUnit = keyof typeof CALENDAR;

/** One end of a range: a place in the calendar, or a number of units from now. */
type End = { unit: CalendarUnit; text: string } | { unit: string; offset: number };

const pad = (number: number, width = 2): string => String(number).padStart(width, '0');

function formatDate(date: Date): string {
  if (Number.isNaN(date.getTime())) throw new RangeError('the time is too far away');
  return `${pad(date.getFullYear(), 4)}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`;
}

/** Rounds `now` down to the unit, then adds. Weeks start on Monday. */
function shift(count: number, unit: string, now: number): string {
  const date = new Date(now);
  if (unit === 'M') return formatDate(new Date(date.getFullYear(), date.getMonth() + count, 1, 12)).slice(0, -3);
  if (unit === 'w' || unit === 'd') {
    const days = unit === 'd' ? count : count * 7 - ((date.getDay() + 6) % 7);
    return formatDate(new Date(date.getFullYear(), date.getMonth(), date.getDate() + days, 12));
  }
  const size = UNIT_MS[unit]!;
  const local = now - date.getTimezoneOffset() * 60_000;
  const time = new Date(now - (local % size) + count * size);
  return `${formatDate(time)}T${pad(time.getHours())}:${pad(time.getMinutes())}:${pad(time.getSeconds())}`;
}

function relativeEnd(text: string): { unit: string; offset: number } | undefined {
  const [, offset, unit] = RELATIVE.exec(text) ?? [];
  // Only M differs from its small letter.
  return unit ? { unit: unit === 'M' ? unit : unit.toLowerCase(), offset: Number(offset) } : undefined;
}

function endOf(text: string): End | undefined {
  const unit = (Object.keys(CALENDAR) as CalendarUnit[]).find((each) => CALENDAR[each].pattern.test(text));
  return unit ? { unit, text } : relativeEnd(text);
}

/** The month, date or time that `-1M`, `-1d` or `2h` stands for. Undefined for other text. */
export function resolveTime(text: string, now: number): string | undefined {
  const end = relativeEnd(text);
  return end && shift(end.offset, end.unit, now);
}

// The calendar is counted without a zone, so that each day has 24 hours and a range is the same everywhere.

function numberOf(text: string, unit: CalendarUnit): number {
  const date = new Date(text + '0000-01-01T00:00:00Z'.slice(text.length));
  if (Number.isNaN(date.getTime()) || !date.toISOString().startsWith(text)) {
    throw new RangeError(`${text} is not ${CALENDAR[unit].name}`);
  }
  return unit === 'M' ? (date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth() : date.getTime() / msOf(unit);
}

function textOf(number: number, unit: CalendarUnit): string {
  const time = unit === 'M' ? Date.UTC(1970, number) : number * msOf(unit);
  return new Date(time).toISOString().slice(0, CALENDAR[unit].length);
}

const msOf = (unit: 'd' | 'h'): number => UNIT_MS.h! * (unit === 'd' ? 24 : 1);

function count<T>(text: string, from: number, to: number, value: (number: number) => T): T[] {
  if (from > to) throw new RangeError(`the range ${text} runs backwards`);
  if (!(to - from < MAX_STEPS)) throw new RangeError(`the range ${text} has more than 1,000,000 values`);
  return Array.from({ length: to - from + 1 }, (_, i) => value(from + i));
}

function calendarRange(text: string, ends: [End, End], unit: CalendarUnit, now: number | undefined): string[] {
  const [from, to] = ends.map((end) => {
    if ('text' in end) return numberOf(end.text, unit);
    if (now === undefined) return undefined;
    return numberOf(shift(end.offset, unit, now).slice(0, CALENDAR[unit].length), unit);
  });
  if (from === undefined || to === undefined) return [];
  // On its first day, "from then until yesterday" has nothing to do.
  if (from === to + 1 && ends.some((end) => 'offset' in end)) return [];
  return count(text, from, to, (number) => textOf(number, unit));
}

/**
 * The values of an inclusive range, or of a single time. Undefined if the text is neither; throws RangeError if it is
 * a faulty one. Without `now` it finds only the faults that hold at any time, and the values mean nothing.
 */
export function expandRange(text: string, now?: number): (number | string)[] | undefined {
  const [from = '', to, ...more] = text.split('..').map((end) => end.trim());
  if (more.length > 0) return undefined;
  if (INTEGER.test(from) && INTEGER.test(to ?? '')) return count(text, Number(from), Number(to), (number) => number);
  const [first, last] = [endOf(from), endOf(to ?? from)];
  if (!first || !last) return undefined;
  const { unit } = first;
  if (unit !== last.unit) throw new RangeError(`the two ends of ${text} must have the same unit`);
  if ('offset' in first && 'offset' in last) {
    return count(text, first.offset, last.offset, (offset) => shift(offset, unit, now ?? 0));
  }
  return calendarRange(text, [first, last], unit as CalendarUnit, now);
}

// When an entry of a schedule is due.

import { messageOf } from '@orch/core';
import { Cron } from 'croner';

const MIN_PERIOD_MS = 1000;
const ZONE_PREFIX = /^(?:CRON_)?TZ=(\S+)\s+/;

export interface Trigger {
  /** Whether it follows the calendar, or the time that has passed. */
  follows: 'calendar' | 'elapsed';
  /** The first time after `after` at which it is due, if there is one. `start` is when serving began. */
  next(after: number, start: number): number | undefined;
}

export function everyTrigger(ms: number): Trigger {
  const period = Math.max(MIN_PERIOD_MS, Math.round(ms));
  return { follows: 'elapsed', next: (after, start) => start + period * (Math.floor((after - start) / period) + 1) };
}

/** Throws an error that says what is wrong with the expression. */
export function cronTrigger(expression: string): Trigger {
  const timezone = ZONE_PREFIX.exec(expression.trim())?.[1];
  const fields = expression.trim().replace(ZONE_PREFIX, '').split(/\s+/);
  if (fields.length !== 5) throw new Error(`it needs 5 fields, and has ${fields.length}`);
  if (timezone !== undefined) checkZone(timezone);
  // croner would take a colon for the sign of a date.
  if (fields.some((field) => field.includes(':'))) throw new Error('a field cannot hold a colon');
  try {
    // With `no-wildcard`, `0 2,14 * * *` runs twice a day on the days when the clocks change too.
    const options = { timezone, mode: '5-part', sloppyRanges: true, fixedTimeRule: 'no-wildcard' } as const;
    const cron = new Cron(fields.map(plainWildcard).join(' '), options);
    return { follows: 'calendar', next: (after) => cron.nextRun(new Date(after))?.getTime() };
  } catch (error) {
    throw new Error(messageOf(error).replace(/^CronPattern: (.)/, (_, first: string) => first.toLowerCase()));
  }
}

/** croner takes only a lone star for an unrestricted day, and would let any other spelling of it match every day. */
function plainWildcard(field: string): string {
  return field.split(',').some((item) => /^[*?](\/0*1)?$/.test(item)) ? '*' : field;
}

function checkZone(timeZone: string): void {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw new Error(`the time zone ${timeZone} is unknown`);
  }
}

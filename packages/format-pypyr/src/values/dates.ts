// Python's date, time and datetime.

import { valueError } from './errors.js';
import type { Value } from './model.js';
import { PyObject } from './object.js';

const FIELDS = ['year', 'month', 'day', 'hour', 'minute', 'second', 'microsecond'];
const DAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const DATE = /^(\d{4})-(\d\d?)-(\d\d?)(?:[Tt]|[ \t]+|$)/;
const TIME = /^(\d\d?):(\d\d)(?::(\d\d)(?:\.(\d*))?)?[ \t]*(?:([Zz])|([-+])(\d\d?)(?::(\d\d))?)?$/;
const DAY_MS = 864e5;
const SHORTHANDS: Record<string, string> = {
  c: '%a %b %e %H:%M:%S %Y',
  D: '%m/%d/%y',
  x: '%m/%d/%y',
  F: '%Y-%m-%d',
  T: '%H:%M:%S',
  X: '%H:%M:%S',
  R: '%H:%M',
  r: '%I:%M:%S %p',
  h: '%b',
};

export class Moment extends PyObject {
  /** `clock` has the time on the wall in its UTC fields, and `offset` is in minutes east of UTC. */
  private constructor(
    readonly type: 'date' | 'time' | 'datetime',
    private readonly clock: Date,
    private readonly microsecond: number,
    private readonly offset: number | undefined,
    private readonly zone: () => string = () => (offset ? `UTC${offsetText(offset, ':')}` : offset === 0 ? 'UTC' : ''),
  ) {
    super();
  }

  /** Reads ISO 8601, as YAML, TOML and Python write it. */
  static parse(text: string): Moment {
    const [dated = '', year = 1900, month = 1, day = 1] = DATE.exec(text) ?? [];
    const time = TIME.exec(text.slice(dated.length));
    const [, hour = 0, minute = 0, second = 0, fraction = '', z, sign, hours, minutes = 0] = time ?? [];
    const clock = new Date(Date.UTC(2000, 0, 1, +hour, +minute, +second));
    clock.setUTCFullYear(+year, +month - 1, +day);
    if (clock.getUTCMonth() !== +month - 1 || +hour > 23 || +minute > 59 || +second > 59) {
      throw valueError(`${text} is not a valid date or time`);
    }
    const offset = z ? 0 : sign ? Number(`${sign}1`) * (Number(hours) * 60 + +minutes) : undefined;
    const type = !time ? 'date' : dated ? 'datetime' : 'time';
    return new Moment(type, clock, Number(fraction.padEnd(6, '0').slice(0, 6)), offset);
  }

  static now(inUtc: boolean): Moment {
    const now = new Date();
    const offset = inUtc ? 0 : -now.getTimezoneOffset();
    const microsecond = now.getMilliseconds() * 1000 + Math.floor((performance.now() % 1) * 1000);
    const clock = new Date(now.getTime() - now.getMilliseconds() + offset * 60_000);
    return new Moment('datetime', clock, microsecond, offset, () => (inUtc ? 'UTC' : localZone(now, offset)));
  }

  iso(separator = 'T'): string {
    const date = this.clock.toISOString().slice(0, 10);
    if (this.type === 'date') return date;
    const time = this.strftime(`%T${this.microsecond ? '.%f' : ''}%:z`);
    return this.type === 'time' ? time : date + separator + time;
  }

  override str(): string {
    return this.iso(' ');
  }

  repr(): string {
    const parts: (number | string)[] = this.fields().slice(this.type === 'time' ? 3 : 0, this.type === 'date' ? 3 : 7);
    for (let spare = 2; spare > 0 && this.type !== 'date' && parts.at(-1) === 0; spare--) parts.pop();
    if (this.offset === 0) parts.push('tzinfo=datetime.timezone.utc');
    else if (this.offset) {
      const seconds = this.offset < 0 ? `days=-1, seconds=${86400 + this.offset * 60}` : `seconds=${this.offset * 60}`;
      parts.push(`tzinfo=datetime.timezone(datetime.timedelta(${seconds}))`);
    }
    return `datetime.${this.type}(${parts.join(', ')})`;
  }

  override attribute(name: string): Value | undefined {
    const index = FIELDS.indexOf(name);
    if (index < 0 || this.type === (index < 3 ? 'time' : 'date')) return undefined;
    return BigInt(this.fields()[index]!);
  }

  strftime(pattern: string): string {
    return pattern.replace(/%([-_0^]?)(:z|.)/gs, (whole, flag: string, code: string) => {
      const part = this.part(code) ?? whole;
      if (typeof part === 'string') return flag === '^' ? part.toUpperCase() : part;
      const [number, width, fill = '0'] = part;
      return String(number).padStart(flag === '-' ? 0 : width, flag === '_' ? ' ' : flag === '0' ? '0' : fill);
    });
  }

  private fields(): [number, number, number, number, number, number, number] {
    const { clock } = this;
    const [hour, minute, second] = [clock.getUTCHours(), clock.getUTCMinutes(), clock.getUTCSeconds()];
    return [
      clock.getUTCFullYear(),
      clock.getUTCMonth() + 1,
      clock.getUTCDate(),
      hour,
      minute,
      second,
      this.microsecond,
    ];
  }

  private part(code: string): string | [value: number, width: number, fill?: string] | undefined {
    if (SHORTHANDS[code]) return this.strftime(SHORTHANDS[code]);
    const [year, month, day, hour, minute, second, microsecond] = this.fields();
    const weekday = this.clock.getUTCDay();
    const fromMonday = (weekday + 6) % 7;
    const thursday = new Date(this.clock.getTime() + (3 - fromMonday) * DAY_MS);
    const parts: Record<string, ReturnType<Moment['part']>> = {
      Y: [year, 4],
      y: [year % 100, 2],
      C: [Math.floor(year / 100), 2],
      m: [month, 2],
      d: [day, 2],
      e: [day, 2, ' '],
      H: [hour, 2],
      k: [hour, 2, ' '],
      I: [hour % 12 || 12, 2],
      l: [hour % 12 || 12, 2, ' '],
      M: [minute, 2],
      S: [second, 2],
      f: [microsecond, 6],
      j: [daysIntoYear(this.clock) + 1, 3],
      w: [weekday, 1],
      u: [fromMonday + 1, 1],
      U: [Math.floor((daysIntoYear(this.clock) + 7 - weekday) / 7), 2],
      W: [Math.floor((daysIntoYear(this.clock) + 7 - fromMonday) / 7), 2],
      V: [Math.floor(daysIntoYear(thursday) / 7) + 1, 2],
      G: [thursday.getUTCFullYear(), 4],
      g: [thursday.getUTCFullYear() % 100, 2],
      s: [this.clock.getTime() / 1000 - (this.offset ?? -this.clock.getTimezoneOffset()) * 60, 1],
      A: DAYS[weekday],
      a: DAYS[weekday]!.slice(0, 3),
      B: MONTHS[month - 1],
      b: MONTHS[month - 1]!.slice(0, 3),
      p: hour < 12 ? 'AM' : 'PM',
      P: hour < 12 ? 'am' : 'pm',
      z: offsetText(this.offset, ''),
      ':z': offsetText(this.offset, ':'),
      n: '\n',
      t: '\t',
      '%': '%',
    };
    return code === 'Z' ? this.zone() : parts[code];
  }
}

function daysIntoYear(date: Date): number {
  return Math.round((date.getTime() - new Date(date).setUTCMonth(0, 1)) / DAY_MS);
}

function offsetText(offset: number | undefined, separator: string): string {
  if (offset === undefined) return '';
  const parts = [Math.floor(Math.abs(offset) / 60), Math.abs(offset) % 60];
  return (offset < 0 ? '-' : '+') + parts.map((part) => String(part).padStart(2, '0')).join(separator);
}

/** A locale knows the abbreviations of its own part of the world alone. */
function localZone(now: Date, offset: number): string {
  for (const locale of ['en-US', 'en-GB', 'en-AU', 'en-IN', 'en-ZA', 'en-SG', 'ja-JP']) {
    const parts = new Intl.DateTimeFormat(locale, { timeZoneName: 'short' }).formatToParts(now);
    const name = parts.find(({ type }) => type === 'timeZoneName')?.value ?? '';
    if (/^[A-Z]+$/.test(name)) return name;
  }
  return offsetText(offset, '').replace(/00$/, '');
}

// pypyr's output, which is made of Python's log records.

import fs from 'node:fs';
import { Moment } from '../values/dates.js';
import { asPyError } from '../values/errors.js';
import { formatValue } from '../values/format-spec.js';
import { Dict } from '../values/model.js';
import type { Runtime } from './runtime.js';

export const LEVELS = { DEBUG: 10, INFO: 20, NOTIFY: 25, WARNING: 30, ERROR: 40, CRITICAL: 50 } as const;

export interface LogOptions {
  /** Giving one also chooses the detailed format. */
  logLevel?: number;
  logPath?: string;
}

/** The attributes of Python's LogRecord. */
export interface LogRecord extends Record<string, string | number> {
  levelno: number;
  message: string;
}

/** A logger's name and a function's, as the detailed format shows them. */
export type Origin = `${string}:${string}`;

const PLACEHOLDER = /%(?:\((\w+)\)(-?)(0?)(\d*(?:\.\d+)?)([sdf])|%)/g;

export class Log {
  readonly level: number;
  private file: number | undefined;

  constructor(private readonly runtime: Runtime) {
    this.level = runtime.options.logLevel ?? LEVELS.NOTIFY;
  }

  /** A `log_config` may name any class, so only Python can follow it. */
  private get isInPython(): boolean {
    return this.runtime.config.settings.log_config instanceof Dict;
  }

  open(): void {
    const { logPath } = this.runtime.options;
    try {
      if (logPath && !this.isInPython) this.file = fs.openSync(logPath, 'a');
    } catch (error) {
      throw asPyError(error, logPath);
    }
  }

  close(): void {
    if (this.file !== undefined) fs.closeSync(this.file);
  }

  shows(level: keyof typeof LEVELS): boolean {
    return LEVELS[level] >= this.level || this.isInPython;
  }

  async say(level: keyof typeof LEVELS, origin: Origin, message: string): Promise<void> {
    if (!this.shows(level)) return;
    const [name, funcName] = origin.split(':') as [string, string];
    if (this.isInPython) await this.runtime.python.call('log', name, funcName, BigInt(LEVELS[level]), message);
    else this.write({ name, funcName, message, levelname: level, levelno: LEVELS[level] });
  }

  write(record: LogRecord): void {
    const { config, options, handle } = this.runtime;
    const pattern = config.settings[options.logLevel === undefined ? 'log_notify_format' : 'log_detail_format'];
    const line = `${pattern.replace(PLACEHOLDER, (_, ...parts: string[]) => this.fill(record, parts))}\n`;
    handle.print(record.levelno < LEVELS.WARNING ? 'stdout' : 'stderr', line);
    if (this.file !== undefined) fs.writeSync(this.file, line);
  }

  private fill(record: LogRecord, [name, left, zero, size, type]: string[]): string {
    if (name === undefined) return '%';
    const value = record[name] ?? this.attribute(record, name);
    const typed = type === 's' ? String(value) : type === 'd' ? BigInt(Math.trunc(Number(value) || 0)) : Number(value);
    return size || type !== 's' ? formatValue(typed, `${left ? '<' : '>'}${zero}${size}${type}`) : String(typed);
  }

  private attribute(record: LogRecord, name: string): string | number {
    if (name === 'asctime') return Moment.now(false).strftime(this.runtime.config.settings.log_date_format);
    const module = String(record.name).split('.').at(-1)!;
    const attributes: Record<string, string | number> = {
      created: Date.now() / 1000,
      msecs: Date.now() % 1000,
      relativeCreated: process.uptime() * 1000,
      process: process.pid,
      processName: 'MainProcess',
      threadName: 'MainThread',
      module,
      filename: `${module}.py`,
    };
    return attributes[name] ?? 0;
  }
}

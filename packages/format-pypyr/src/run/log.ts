// pypyr's output, which is made of Python's log records. Python writes those of users' code itself, in the same way.

import fs from 'node:fs';
import { Moment } from '../values/dates.js';
import { formatValue } from '../values/format-spec.js';
import { Dict } from '../values/model.js';
import type { Runtime } from './runtime.js';

export const LEVELS = { DEBUG: 10, INFO: 20, NOTIFY: 25, WARNING: 30, ERROR: 40, CRITICAL: 50 } as const;

export interface LogOptions {
  /** Giving one also chooses the detailed format. */
  logLevel?: number;
  logPath?: string;
}

/** Attributes of Python's LogRecord. */
type LogRecord = Record<string, string | number>;

/** A logger's name and a function's, as the detailed format shows them. */
export type Origin = `${string}:${string}`;

const PLACEHOLDER = /%(?:\((\w+)\)(-?)(0?)(\d*(?:\.\d+)?)([sdf])|%)/g;

export class Log {
  readonly level: number;
  readonly format: string;
  /** Absolute. */
  readonly path: string | undefined;
  private file: number | undefined;

  constructor(private readonly runtime: Runtime) {
    const { logLevel, logPath } = runtime.options;
    this.level = logLevel ?? LEVELS.NOTIFY;
    this.format = runtime.config.settings[logLevel === undefined ? 'log_notify_format' : 'log_detail_format'];
    this.path = logPath ? runtime.path(logPath) : undefined;
  }

  /** A `log_config` may name any class, so only Python can follow it. */
  private get isInPython(): boolean {
    return this.runtime.config.settings.log_config instanceof Dict;
  }

  open(): void {
    if (this.path && !this.isInPython) this.file = fs.openSync(this.path, 'a');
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

  private write(record: LogRecord): void {
    const line = `${this.format.replace(PLACEHOLDER, (_, ...parts: string[]) => this.fill(record, parts))}\n`;
    this.runtime.handle.print(Number(record.levelno) < LEVELS.WARNING ? 'stdout' : 'stderr', line);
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

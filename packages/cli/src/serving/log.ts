// The log of `serve`: pino's JSON lines, or on a terminal the same records as text.

import fs from 'node:fs';
import { LOG_LEVELS, type LogLevel, toText } from '@orch/core';
import { causeOf } from '@orch/files';
import type { Style } from '@orch/report';
import { createLogger } from '@orch/report/log-file';
import { inert } from '@orch/report/style';
import { checkReportFile } from '../files.js';
import type { Terminal } from '../terminal.js';

export type Log = ReturnType<typeof createLogger>;

interface LogRecord {
  level: number;
  time: number;
  msg: string;
  error?: { message: string; stack?: string };
}

/** Throws InvalidInput if the file cannot be written. */
export function openLog(terminal: Terminal, level: LogLevel = 'info', file?: string): Log {
  if (file !== undefined) return createLogger(level, { write: appender(terminal, file) });
  const { screen } = terminal;
  const style = screen.isTerminal('stderr') ? terminal.style('stderr') : undefined;
  return createLogger(level, { write: (line) => screen.write('stderr', style ? readable(line, style) : line) });
}

/** The file is opened for each line, so that it can be rotated at any time. */
function appender(terminal: Terminal, file: string): (line: string) => void {
  checkReportFile(file, '--log-file');
  let broken = false;
  return (line) => {
    try {
      fs.appendFileSync(file, line);
      broken = false;
    } catch (error) {
      if (!broken) terminal.say(`warning: cannot write ${file}: ${causeOf(error)}`);
      broken = true;
    }
  };
}

function readable(line: string, style: Style): string {
  const { level, time, msg, error, ...fields } = JSON.parse(line) as LogRecord;
  // pino counts its levels in tens.
  const name = LOG_LEVELS[level / 10 - 1] ?? 'info';
  const color = name === 'error' || name === 'fatal' ? 'red' : name === 'warn' ? 'yellow' : 'dim';
  const details = Object.entries(fields).map(([key, value]) => inert(`${key}=${toText(value)}`));
  const clock = new Date(time).toTimeString().slice(0, 8);
  const cause = error ? `\n${toText(error.stack ?? error.message ?? error).replace(/^/gm, '  ')}` : '';
  return `${style.dim(clock)} ${style[color](name.padEnd(5))} ${msg}  ${style.dim(details.join(' '))}${cause}\n`;
}

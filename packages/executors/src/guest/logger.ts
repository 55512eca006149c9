// `step.log`. It is bundled apart, so that only a step that logs loads pino.

import { type Fields, LOG_LEVELS, type LogLevel } from '@orch/core';
import { type Logger, pino } from 'pino';

export type Emit = (level: LogLevel, message: string, fields: Fields | undefined) => void;

export function createLogger(level: LogLevel, emit: Emit): Logger {
  const write = (line: string): void => {
    const { level: number, msg, ...fields } = JSON.parse(line) as { level: number; msg?: unknown };
    emit(LOG_LEVELS[number / 10 - 1] ?? 'info', String(msg ?? ''), Object.keys(fields).length > 0 ? fields : undefined);
  };
  return pino({ level, base: null, timestamp: false }, { write });
}

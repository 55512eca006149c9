// `step.log`. It is bundled apart, so that only a step that logs loads pino.

import type { Fields, LogLevel } from '@orch/core';
import { type Logger, pino } from 'pino';

/** Not `level`, which a field of the step's own would replace. */
const LEVEL = 'orch.level';

export type Emit = (level: LogLevel, message: string, fields: Fields | undefined) => void;

export function createLogger(level: LogLevel, emit: Emit): Logger {
  const write = (line: string): void => {
    const { [LEVEL]: label, msg, ...fields } = JSON.parse(line) as { [LEVEL]: LogLevel; msg?: unknown };
    emit(label, String(msg ?? ''), Object.keys(fields).length > 0 ? fields : undefined);
  };
  const formatters = { level: (label: string) => ({ [LEVEL]: label }) };
  return pino({ level, base: null, timestamp: false, formatters }, { write });
}

// A run as pino's JSON lines, for --log-file.

import { type Fields, type Listener, type LogLevel, type RunEvent, type RunState, toJson } from '@orch/core';
import { type DestinationStream, type Logger, pino } from 'pino';

const OWN_KEYS = ['level', 'time', 'run', 'step', 'msg'];

/** A step's field with the name of one of the line's own gets `_` before it, so that neither is lost. */
function loggable(fields: Fields = {}): Fields {
  const entries = Object.entries(JSON.parse(toJson(fields)) as Fields);
  return Object.fromEntries(entries.map(([key, value]) => [OWN_KEYS.includes(key) ? `_${key}` : key, value]));
}

export function createLogger(level: LogLevel, destination: DestinationStream): Logger {
  return pino({ level, base: null }, destination);
}

export class RunLog implements Listener {
  constructor(private logger: Logger) {}

  handle(event: RunEvent, state: RunState): void {
    const { logger } = this;
    const step = 'step' in event ? state.step(event.step) : undefined;
    const about = { step: step?.name };
    switch (event.type) {
      case 'run-start':
        this.logger = logger.child({ run: event.id });
        this.logger.info({ file: event.file, jobs: event.jobs }, 'run started');
        return;
      case 'attempt-start':
        logger.info({ ...about, attempt: event.attempt }, 'step started');
        return;
      case 'output':
        if (!logger.isLevelEnabled('debug')) return;
        for (const line of event.data.toString().replace(/\n$/, '').split('\n'))
          logger.debug({ ...about, stream: event.stream }, '%s', line);
        return;
      case 'log':
        logger[event.level]({ ...loggable(event.fields), ...about }, '%s', event.message);
        return;
      case 'attempt-failed':
        logger.warn({ ...about, error: event.error, exitCode: event.exitCode }, 'attempt failed');
        return;
      case 'step-end': {
        const { status, reused, error, exitCode } = event;
        logger[status === 'failed' ? 'error' : 'info'](
          { ...about, status, reused, durationMs: step?.durationMs, exitCode, error },
          `step ${status}`,
        );
        return;
      }
      case 'notice':
        logger[event.level]('%s', event.message);
        return;
      case 'run-end':
        logger[event.status === 'succeeded' ? 'info' : 'error'](
          { status: event.status, error: event.error },
          `run ${event.status}`,
        );
        return;
      default:
        return;
    }
  }
}

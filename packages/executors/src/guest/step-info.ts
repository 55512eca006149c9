import type { Fields } from '@orch/core';
import type { Logger } from 'pino';
import type { Call } from '../protocol.js';
import type { Channel } from './channel.js';

/** The `step` argument. Its signal and logger are made on first use, since most steps need neither. */
export class StepInfo {
  readonly name: string;
  readonly args: Fields;
  readonly attempt: number;
  readonly dir: string;
  readonly progress: (fraction: number, text?: string) => void;
  readonly #makeLogger: () => Logger;
  #logger: Logger | undefined;
  #aborter: AbortController | undefined;

  constructor(call: Call, channel: Channel, loadLogger: () => typeof import('./logger.js')) {
    const { id, logLevel } = call;
    this.name = call.name;
    this.args = call.args;
    this.attempt = call.attempt;
    this.dir = call.dir;
    this.progress = (fraction, text) => {
      const clamped = Math.min(1, Math.max(0, Number(fraction) || 0));
      channel.tell(id, { type: 'progress', fraction: clamped, text: text === undefined ? text : String(text) });
    };
    this.#makeLogger = () =>
      loadLogger().createLogger(logLevel, (level, message, fields) =>
        channel.tell(id, { type: 'log', level, message, fields }),
      );
  }

  get signal(): AbortSignal {
    this.#aborter ??= new AbortController();
    return this.#aborter.signal;
  }

  get log(): Logger {
    this.#logger ??= this.#makeLogger();
    return this.#logger;
  }

  get hasSignal(): boolean {
    return this.#aborter !== undefined;
  }

  get aborted(): boolean {
    return this.#aborter?.signal.aborted ?? false;
  }

  abort(): void {
    this.#aborter ??= new AbortController();
    this.#aborter.abort();
  }
}

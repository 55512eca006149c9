// What every command that talks to a terminal shares.

import os from 'node:os';
import type { Run } from '@orch/api/wiring';
import { InvalidInput, type Stream } from '@orch/core';
import { causeOf, errorCode } from '@orch/files';
import { Screen, type Style, styleFor, wantsColor } from '@orch/report';
import { ENDING_SIGNALS, suspend } from './signals.js';

/** Leaving a question unanswered counts as Ctrl-C. */
export const EXIT = { success: 0, failure: 1, usage: 2, declined: 130, interrupted: 130 } as const;

/** A step that fails so soon after Ctrl-C is taken to have been ended by it, whatever its exit code. */
const DIED_OF_IT_MS = 1000;

/** A word as it has to be typed into a shell. */
export function shellWord(word: string): string {
  return /^[\w./:=,@%+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export class Terminal {
  readonly screen = new Screen();
  /** The exit code that a signal or a closed reader calls for. */
  interruptedWith: number | undefined;

  /** Set while a step has the keyboard, and Ctrl-C is its own to handle. */
  private lent: { interruptedAt?: number } | undefined;

  /** `color` is false after --no-color. */
  constructor(readonly color = true) {}

  style(stream: Stream): Style {
    return styleFor(wantsColor(this.screen.isTerminal(stream), this.color));
  }

  /** Whether somebody watches a terminal on which lines can be taken back, and no other program prints there. */
  canRedraw(): boolean {
    const { TERM, CI } = process.env;
    const isLogged = Boolean(CI) && CI !== 'false' && CI !== '0';
    return TERM !== 'dumb' && !isLogged && this.screen.isTerminal('stderr') && !this.screen.isPiped('stdout');
  }

  print(text: string): void {
    this.screen.write('stdout', `${text}\n`);
  }

  say(text: string): void {
    this.screen.write('stderr', `${text}\n`);
  }

  /** Calls `stop` for each signal, and when nobody reads the output any more, until `action` has ended. */
  async interruptible<T>(stop: () => void, action: Promise<T>): Promise<T> {
    const onSignal = (signal: NodeJS.Signals): void => {
      if (signal === 'SIGINT' && this.lent) {
        this.lent.interruptedAt = Date.now();
        return;
      }
      this.interruptedWith ??= 128 + os.constants.signals[signal];
      stop();
    };
    this.screen.onBroken = (stream, error) => {
      const left = errorCode(error) === 'EPIPE' || errorCode(error) === 'ECONNRESET';
      if (stream === 'stdout' && !left) this.say(`error: cannot write to standard output: ${causeOf(error)}`);
      // Losing orch's own messages to a full disk is no reason to stop the work.
      if (this.interruptedWith !== undefined || (stream === 'stderr' && !left)) return;
      this.interruptedWith = left ? 128 + os.constants.signals.SIGPIPE : EXIT.failure;
      queueMicrotask(stop);
    };
    for (const signal of ENDING_SIGNALS) process.on(signal, onSignal);
    process.on('SIGTSTP', suspend);
    try {
      return await action;
    } finally {
      for (const signal of ENDING_SIGNALS) process.off(signal, onSignal);
      process.off('SIGTSTP', suspend);
      this.screen.onBroken = undefined;
    }
  }

  /**
   * For a command that goes on after an `interruptible`. Node drops a signal that is on its way when its last listener
   * is removed, so one listener stays, and does what no listener would.
   */
  loseNoSignal(): void {
    const onSignal = (signal: NodeJS.Signals): void => {
      if (process.listenerCount(signal) > 1) return;
      process.off(signal, onSignal);
      process.kill(process.pid, signal);
    };
    for (const signal of ENDING_SIGNALS) process.on(signal, onSignal);
  }

  lend(): void {
    if (process.getBuiltinModule('node:tty').isatty(0)) this.lent = {};
  }

  takeBack(): void {
    this.lent = undefined;
  }

  /** As in a shell, a step that has died of Ctrl-C passes it on. */
  async noteFailure(exitCode: number | undefined): Promise<void> {
    // orch got the signal when the step did, but may not hear of it until the event loop has polled again.
    for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate);
    const at = this.lent?.interruptedAt;
    if (at === undefined || (exitCode !== EXIT.interrupted && Date.now() - at >= DIED_OF_IT_MS)) return;
    this.takeBack();
    process.emit('SIGINT', 'SIGINT');
  }

  /** Waits for a run, which a signal cancels. */
  async attend(run: Run): Promise<void> {
    await this.interruptible(() => run.cancel(), run.ended);
  }

  /** Shows the user's mistake. Anything else is thrown on. */
  complain(error: unknown): number {
    if (!(error instanceof InvalidInput)) throw error;
    const { red } = this.style('stderr');
    this.say(error.message.replace(/^(\S.*?:\d+:\d+: )?error:/gm, (_, place = '') => place + red('error:')));
    return EXIT.usage;
  }
}

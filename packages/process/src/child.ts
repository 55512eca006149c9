// A process that has been started, with all that it starts in turn.

import os from 'node:os';
import { formatBytes, type Usage } from '@orch/core';
import { describeExit, type Exit } from './exit.js';
import type { Channel, Launched } from './launcher.js';
import type { PipePair } from './pipes.js';
import type { Sessions } from './sessions.js';

/** Most short commands have ended by then, and their output is read in one go. */
const LISTEN_AFTER_MS = 5;
/** Also what a shell exits with when its command has been killed. */
const KILLED = 128 + os.constants.signals.SIGKILL;

/** Whoever has one must call `release`. */
export class Child {
  readonly pid: number;
  /** Rejects if what started it was killed. */
  readonly exited: Promise<Exit>;
  readonly channel: Channel | undefined;
  private ending: Promise<void> | undefined;
  private readonly listener: NodeJS.Timeout | undefined;

  constructor(
    private readonly launched: Launched,
    readonly output: PipePair,
    private readonly sessions: Sessions,
    private readonly hasOomKilled: () => boolean,
  ) {
    ({ pid: this.pid, exited: this.exited, channel: this.channel } = launched);
    sessions.running.add(this.pid);
    if (this.channel) output.listen();
    else if (!launched.isEmpty) this.listener = setTimeout(() => output.listen(), LISTEN_AFTER_MS);
  }

  /** Whether it has left anything running beside itself. */
  get hasOthers(): boolean {
    return this.sessions.hasOthers(this.pid);
  }

  /** What its tree has used since the start or the last call, up to its exit. Only the launcher can tell. */
  async measure(): Promise<Usage | undefined> {
    return this.launched.measure?.();
  }

  isIdle(): Promise<boolean> {
    return this.sessions.isIdle(this.pid);
  }

  /** Why it failed, to follow its name. */
  describe(exit: Exit): string {
    const ended = describeExit(exit);
    if (!this.hasOomKilled()) return ended;
    if (exit.code !== KILLED) return `${ended}, while the system was killing processes for lack of memory`;
    const peak = this.launched.usage?.peakMemoryBytes;
    const cause = `was killed for lack of memory${peak ? `, at ${formatBytes(peak)}` : ''}`;
    return `${cause}. Declare what it needs in "resources: { memory }", or lower --jobs.`;
  }

  /** Ends it and all that it started: SIGTERM, and SIGKILL after a while. Resolves when they are gone. */
  end(): Promise<void> {
    this.ending ??= this.sessions.end(this.launched.isEmpty ? [] : [this.pid]);
    return this.ending;
  }

  /** What is still running may go on, and print, until the spawner is closed. */
  release(): void {
    clearTimeout(this.listener);
    this.sessions.running.delete(this.pid);
    if (!this.ending && !this.launched.isEmpty) this.sessions.keep(this.pid);
    this.launched.detach?.();
    this.output.finish();
  }
}

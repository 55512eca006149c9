// The only way in which a run starts a process, and the owner of all that those processes start in turn.

import path from 'node:path';
import { StepFailure } from '@orch/core';
import { errorCode } from '@orch/files';
import type { Exit } from './exit.js';
import type { Channel, FileLock, Launched, LockOptions, ProcessSpec, Usage } from './launcher.js';
import { NativeLauncher } from './native/launcher.js';
import { NodeLauncher } from './node-launcher.js';
import { type PipePair, Pipes, type Sink } from './pipes.js';
import { checkSizes, explainStart } from './programs.js';
import { Sessions } from './sessions.js';

/** Most short commands have ended by then, and their output is read in one go. */
const LISTEN_AFTER_MS = 5;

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
  ) {
    ({ pid: this.pid, exited: this.exited, channel: this.channel } = launched);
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

  /** Ends it and all that it started: SIGTERM, and SIGKILL after a while. Resolves when they are gone. */
  end(): Promise<void> {
    this.ending ??= this.sessions.end(this.launched.isEmpty ? [] : [this.pid]);
    return this.ending;
  }

  /** What is still running may go on, and print, until the spawner is closed. */
  release(): void {
    clearTimeout(this.listener);
    if (!this.ending && !this.launched.isEmpty) this.sessions.keep(this.pid);
    this.launched.detach?.();
    this.output.finish();
  }
}

export class Spawner {
  /** Also for the processes that a class starts on its thread, each of which has a session. */
  readonly sessions = new Sessions();
  private readonly native: NativeLauncher;
  private readonly pipes = new Pipes((paths, newFolder) => this.native.makeFifos(paths, newFolder));

  constructor(readonly env: NodeJS.ProcessEnv) {
    this.native = new NativeLauncher(env);
  }

  /** Rejects, with StepFailure where the cause is the step's, if it cannot be started. */
  async spawn(spec: ProcessSpec): Promise<Child> {
    checkSizes(spec);
    const output = await this.pipes.take(spec.output);
    output.outlivesRun = spec.interactive === true;
    try {
      const launched =
        (await this.native.launch(spec, output)) ?? (await new NodeLauncher(this.env).launch(spec, output));
      return new Child(launched, output, this.sessions);
    } catch (error) {
      output.finish();
      explainStart(spec, this.env, errorCode(error));
      throw error;
    }
  }

  /** Why processes start through Node's own spawn, as the end of a sentence, or undefined if the launcher works. */
  whyNoLauncher(): Promise<string | undefined> {
    return this.native.whyAbsent();
  }

  /**
   * Takes an exclusive flock on a file, which is made if its folder exists, and never removed. Waits while anyone else
   * holds it, another call of this included. Rejects with the signal's reason if the wait is given up, and with
   * StepFailure where there is no launcher.
   *
   * The lock is held until `release`, even after `close`. If orch dies first, it is let go once the launcher has ended
   * the processes of every step of this spawner.
   */
  async lock(file: string, options: LockOptions = {}): Promise<FileLock> {
    const lock = await this.native.lock(path.resolve(file), options);
    if (lock) return lock;
    throw new StepFailure(`a lock needs orch's launcher, but ${await this.whyNoLauncher()}`);
  }

  /** For a thread to hand to the processes that it starts. */
  openOutput(sink: Sink): Promise<PipePair> {
    return this.pipes.take(sink);
  }

  /** Ends what is still running, except what has made a session of its own. Its last output can still be read. */
  async stop(): Promise<void> {
    await this.sessions.close();
  }

  async close(): Promise<void> {
    await this.stop();
    this.pipes.close();
    this.native.close();
  }
}

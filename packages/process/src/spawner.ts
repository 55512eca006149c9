// The only way in which a run starts a process, and the owner of all that those processes start in turn.

import path from 'node:path';
import { StepFailure } from '@orch/core';
import { errorCode } from '@orch/files';
import { Child } from './child.js';
import type { FileLock, LockOptions, ProcessSpec } from './launcher.js';
import { NativeLauncher } from './native/launcher.js';
import { NodeLauncher } from './node-launcher.js';
import { OomKills } from './oom.js';
import { type PipePair, Pipes, type Sink } from './pipes.js';
import { checkSizes, explainStart } from './programs.js';
import { Scratch } from './scratch.js';
import { Sessions } from './sessions.js';
import { betweenSuspensions } from './suspension.js';
import { underTracer } from './tracing.js';

export class Spawner {
  /** Also for the processes that a class starts on its thread, each of which has a session. */
  readonly sessions = new Sessions();
  private readonly native: NativeLauncher;
  private readonly scratch: Scratch;
  private readonly pipes: Pipes;

  constructor(
    readonly env: NodeJS.ProcessEnv,
    private readonly oomKills = new OomKills(),
  ) {
    this.native = new NativeLauncher(env);
    this.scratch = new Scratch(this.native);
    this.pipes = new Pipes(this.scratch);
  }

  /** Rejects, with StepFailure where the cause is the step's, if it cannot be started. */
  spawn(spec: ProcessSpec): Promise<Child> {
    return betweenSuspensions(() => this.start(spec));
  }

  private async start(spec: ProcessSpec): Promise<Child> {
    checkSizes(spec);
    const output = await this.pipes.take(spec.output);
    output.outlivesRun = spec.interactive === true;
    try {
      const hasOomKilled = this.oomKills.watch();
      const start = spec.trace ? await underTracer(spec, this.native, this.env) : spec;
      const launched =
        (await this.native.launch(start, output)) ?? (await new NodeLauncher(this.env).launch(spec, output));
      return new Child(launched, output, this.sessions, hasOomKilled);
    } catch (error) {
      output.finish();
      if (errorCode(error) === 'ENOENT' && this.pipes.dropRemoved()) return this.start(spec);
      explainStart(spec, this.env, errorCode(error));
      throw error;
    }
  }

  /** The launcher's program, if it works here. */
  launcherProgram(): Promise<string | undefined> {
    return this.native.program();
  }

  /** A new path in a private folder, which goes with the spawner, and with the launcher even if orch is killed. */
  async scratchPath(): Promise<string> {
    return this.scratch.newPath();
  }

  async makeFifo(): Promise<string> {
    return (await this.scratch.makeFifos(1))[0]!;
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
   * the processes of every step of every spawner.
   */
  async lock(file: string, options: LockOptions = {}): Promise<FileLock> {
    const lock = await this.native.lock(path.resolve(file), options);
    if (lock) return lock;
    throw new StepFailure(`a lock needs orch's launcher, but ${await this.whyNoLauncher()}`);
  }

  /** For a thread to hand to the processes that it starts. */
  openOutput(sink: Sink): Promise<PipePair> {
    return this.pipes.take(sink, true);
  }

  /** Ends what is still running, except what has made a session of its own. Its last output can still be read. */
  async stop(): Promise<void> {
    await this.sessions.close();
  }

  async close(): Promise<void> {
    await this.stop();
    this.pipes.close();
    this.scratch.close();
    this.native.close();
  }
}

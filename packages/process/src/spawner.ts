// The only way in which a run starts a process, and the owner of all that those processes start in turn.

import type { Exit } from './exit.js';
import type { Channel, Launched, Launcher, ProcessSpec } from './launcher.js';
import { NodeLauncher } from './node-launcher.js';
import { PerlLauncher } from './perl-launcher.js';
import { type PipePair, Pipes, type Sink } from './pipes.js';
import { checkStart } from './programs.js';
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
  private readonly listener: NodeJS.Timeout;

  constructor(
    private readonly launched: Launched,
    readonly output: PipePair,
    private readonly sessions: Sessions,
  ) {
    ({ pid: this.pid, exited: this.exited, channel: this.channel } = launched);
    this.listener = setTimeout(() => output.listen(), LISTEN_AFTER_MS);
    if (this.channel) output.listen();
  }

  /** Whether it has left anything running beside itself. */
  get hasOthers(): boolean {
    return this.sessions.hasOthers(this.pid);
  }

  /** Ends it and all that it started: SIGTERM, and SIGKILL after a while. Resolves when they are gone. */
  end(): Promise<void> {
    this.ending ??= this.sessions.end([this.pid]);
    return this.ending;
  }

  /** What is still running may go on, and print, until the spawner is closed. */
  release(): void {
    clearTimeout(this.listener);
    if (!this.ending) this.sessions.keep(this.pid);
    this.launched.detach?.();
    this.output.finish();
  }
}

export class Spawner {
  /** Also for the processes that a class starts on its thread, each of which has a session. */
  readonly sessions = new Sessions();
  private readonly pipes = new Pipes();

  /** The first launcher that can start a process does. */
  constructor(
    readonly env: NodeJS.ProcessEnv,
    private readonly launchers: readonly Launcher[] = [new PerlLauncher(env), new NodeLauncher(env)],
  ) {}

  /** Rejects, with StepFailure where the cause is the step's, if it cannot be started. */
  async spawn(spec: ProcessSpec): Promise<Child> {
    checkStart(spec.argv, spec.cwd, spec.env, this.env);
    const output = await this.pipes.take(spec.output);
    output.outlivesRun = spec.interactive === true;
    try {
      for (const launcher of this.launchers) {
        const launched = await launcher.launch(spec, output);
        if (launched) return new Child(launched, output, this.sessions);
      }
      throw new Error(`nothing here can start ${spec.argv[0]}`);
    } catch (error) {
      output.finish();
      throw error;
    }
  }

  /** For a thread to hand to the processes that it starts. */
  openOutput(sink: Sink): Promise<PipePair> {
    return this.pipes.take(sink);
  }

  /** Ends what is still running, except what has made a session of its own. Its last output can still be read. */
  async stop(): Promise<void> {
    for (const launcher of this.launchers) launcher.close();
    await this.sessions.close();
  }

  async close(): Promise<void> {
    await this.stop();
    this.pipes.close();
  }
}

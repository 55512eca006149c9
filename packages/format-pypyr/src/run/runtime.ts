// What would be the state of pypyr's process. It is kept here, so that orch's own folder and environment stay as
// they are. Steps run one at a time, so there is always one innermost flow and one innermost pipeline.

import type { FlowHandle, LoadHost } from '@orch/core';
import { Python } from '../python/python.js';
import type { StepFunction } from '../steps/step.js';
import { Exit } from '../values/errors.js';
import type { Dict } from '../values/model.js';
import type { Config } from './config.js';
import type { Definition } from './loaders.js';
import { Log, type LogOptions } from './log.js';
import type { PipelineRun } from './pipeline-run.js';

export interface RuntimeOptions extends LogOptions {
  /** Commands and Python share orch's standard input and terminal. */
  interactive: boolean;
  /** pypyr's command line, for Python's `sys.argv`. */
  words: readonly string[];
}

/** Handed in, because some steps run pipelines in their turn. */
export interface StepTable {
  builtIn: ReadonlyMap<string, StepFunction>;
  resolve(name: string, runtime: Runtime, inputs: Dict): Promise<StepFunction>;
}

/** A loop that waits for nothing would otherwise keep signals and output waiting. */
const PASSES_PER_TURN = 1024;

export class Runtime {
  cwd = process.cwd();
  /** Changes to orch's environment. Null removes a variable. */
  readonly env: Record<string, string | null>;
  /** Where users' modules are looked for, in order. */
  readonly moduleFolders = new Set<string>();
  readonly definitions = new Map<string, Definition>();
  /** Outermost first. */
  readonly pipelines: PipelineRun[] = [];
  readonly log: Log;
  readonly python: Python;
  /** How many groups are running inside each other. */
  depth = 0;
  private passes = 0;

  constructor(
    readonly host: LoadHost,
    readonly config: Config,
    readonly options: RuntimeOptions,
    readonly steps: StepTable,
    /** The flow of the innermost running step. */
    public handle: FlowHandle,
  ) {
    this.env = Object.assign(Object.create(null), handle.env);
    this.log = new Log(this);
    this.python = new Python(this);
  }

  get pipeline(): PipelineRun {
    return this.pipelines.at(-1)!;
  }

  variable(name: string): string | undefined {
    if (name in this.env) return this.env[name] ?? undefined;
    return Object.hasOwn(this.host.env, name) ? this.host.env[name] : undefined;
  }

  /** Leaves `..` and a closing slash for the system to judge. */
  path(name: string): string {
    return name.startsWith('/') || name === '' ? name : `${this.cwd}/${name}`;
  }

  /** Comes between the passes of a loop. Throws Exit if the run has been cancelled. */
  async pause(seconds = 0): Promise<void> {
    if (seconds > 0 || ++this.passes % PASSES_PER_TURN === 0) await this.handle.sleep(seconds * 1000);
    this.checkCancelled();
  }

  checkCancelled(): void {
    if (this.handle.signal.aborted) throw new Exit();
  }
}

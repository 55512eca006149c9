// What one run needs in order to load and execute pipelines. Nothing in it is shared with another run.

import path from 'node:path';
import type { Cluster } from '@orch/cluster/coordinator';
import {
  type Diagnostic,
  InvalidInput,
  isPython,
  type LoadHost,
  type LogLevel,
  MAX_NESTING,
  type ModuleWork,
  Overlay,
  type Pipeline,
  type Stream,
} from '@orch/core';
import { LocalExecutor, PythonConverter } from '@orch/executors';
import { displayPath, Hasher, signatureOf, statOf } from '@orch/files';
import { Loader } from '@orch/loader';
import { takeJobserver } from '@orch/process/makeflags';
import { systemClock } from '@orch/scheduler';
import { readSource } from '@orch/source';
import { RunValues } from '@orch/store';
import { BUILD } from './build.js';
import { usableCores } from './cores.js';
import { loadPipeline } from './formats.js';
import { remember } from './parse-cache.js';

export interface RunHostOptions {
  jobs?: number;
  /** In bytes. */
  memory?: number;
  logLevel?: LogLevel;
  /** What a TypeScript pipeline prints as it is loaded. */
  onOutput?(stream: Stream, data: Buffer): void;
}

/** A file that is being loaded, and whether the one before it is sure to run it. */
interface Link {
  file: string;
  certain: boolean;
}

export class RunHost {
  readonly env: NodeJS.ProcessEnv = { ...process.env };
  /** Where the jobserver of a make that started orch is. Steps are not told of it. */
  readonly outerJobserver = takeJobserver(this.env);
  readonly hasher = new Hasher();
  readonly values = new RunValues(new PythonConverter(this.env));
  readonly loader: Loader;
  readonly executor: LocalExecutor;
  readonly cores = usableCores();
  /** Every pipeline that has been loaded, by file. */
  readonly pipelines = new Map<string, { signature: string; loading: Promise<Pipeline> }>();
  /** Those of nested pipelines too, which the steps before them must not show. */
  readonly secrets: string[] = [];
  /** Set by `connect`. */
  cluster: Cluster | undefined;

  constructor(readonly options: RunHostOptions = {}) {
    const { env, hasher } = this;
    // It may hold a password, and a step that runs orch would wait for the very workers that it occupies.
    delete env.ORCH_QUEUE;
    const libraryFile = path.join(import.meta.dirname, 'index.js');
    this.loader = new Loader({ libraryFile, build: BUILD, hasher, now: systemClock.now });
    this.executor = new LocalExecutor({
      jobs: options.jobs ?? this.cores,
      env,
      loader: this.loader,
      values: this.values,
      logLevel: options.logLevel ?? 'info',
    });
  }

  /** Loads and checks a pipeline of any format, with those nested in it. Rejects with InvalidInput. */
  load(file: string): Promise<Pipeline> {
    return this.loadFrom([], { file: path.resolve(file), certain: true });
  }

  /** For a format that loads its first file in a way of its own. */
  loadHostFor(file: string): LoadHost {
    return this.loadHost([{ file: path.resolve(file), certain: true }]);
  }

  /** Makes a run of the pipeline hand its work to the queue's workers. Rejects with InvalidInput. */
  async connect(queue: string, pipeline: Pipeline): Promise<void> {
    await pipeline.checkForWorkers?.();
    const { Cluster } = await import('@orch/cluster/coordinator');
    this.cluster = await Cluster.connect(queue, pipeline);
  }

  /** What is being ended gets no more time. */
  hurry(): void {
    this.executor.hurry();
    this.cluster?.hurry();
  }

  /** Ends every process and connection, and tells the threads to end. */
  async stop(): Promise<void> {
    await Promise.all([this.executor.stop(), this.cluster?.close()]);
    this.values.close();
  }

  /** Leaves nothing open. */
  async close(): Promise<void> {
    await Promise.all([this.executor.close(), this.cluster?.close()]);
    this.values.close();
  }

  private loadFrom(chain: readonly Link[], link: Link): Promise<Pipeline> {
    const { file } = link;
    const stats = statOf(file);
    // An earlier step may have generated it, or written it anew.
    const signature = stats ? signatureOf(stats) : '';
    const known = this.pipelines.get(file);
    if (known?.signature === signature) return known.loading;
    const loading = (async () => loadPipeline(readSource(file), this.loadHost([...chain, link])))();
    this.pipelines.set(file, { signature, loading });
    const noteSecrets = ({ secrets = [] }: Pipeline): void => void this.secrets.push(...secrets);
    // It may have failed for lack of something that a step is yet to make.
    loading.then(noteSecrets, () => this.pipelines.set(file, { signature: 'failed', loading }));
    return loading;
  }

  private loadHost(chain: readonly Link[]): LoadHost {
    return {
      env: this.env,
      jobs: this.options.jobs,
      remember,
      load: (file) => this.load(file),
      checkModule: (file, name) => this.loader.check(file, name),
      checkNested: (file, certain) => this.checkNested(chain, { file, certain }),
      call: (work) => this.call(work),
      startHelper: (start, listener) => this.executor.startHelper(start, listener),
    };
  }

  private async checkNested(chain: readonly Link[], link: Link): Promise<Diagnostic[]> {
    const start = chain.findIndex(({ file }) => file === link.file);
    if (start >= 0) {
      const loop = [...chain.slice(start), link];
      if (!loop.slice(1).every(({ certain }) => certain)) return [];
      const message = `the pipeline includes itself without end: ${loop.map(({ file }) => displayPath(file)).join(' -> ')}`;
      return [{ message, hint: 'give the step an "if" that ends it' }];
    }
    if (chain.length > MAX_NESTING) return [{ message: `pipelines are nested more than ${MAX_NESTING} deep` }];
    try {
      await this.loadFrom(chain, link);
      return [];
    } catch (error) {
      if (error instanceof InvalidInput) return [...error.diagnostics];
      throw error;
    }
  }

  private async call(work: ModuleWork): Promise<unknown> {
    // A pipeline in Python may have any name.
    const problems = isPython(work.file) ? [] : await this.loader.check(work.file, work.export);
    if (problems.length > 0)
      throw new InvalidInput(
        problems.map((problem) =>
          problem.location ? problem : { ...problem, hint: 'end it with: export default flow' },
        ),
      );
    const ignore = (): void => {};
    const { error, result } = await this.executor.start({
      work,
      name: displayPath(work.file),
      args: {},
      number: 1,
      context: new Overlay(),
      readyAt: 0,
      output: this.options.onOutput ?? ignore,
      log: ignore,
      progress: ignore,
      warn: ignore,
    }).outcome;
    if (error) throw new InvalidInput(`cannot load ${displayPath(work.file)}: ${error.stack ?? error.message}`);
    await this.values.keep(result, work);
    return result;
  }
}

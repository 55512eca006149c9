// The run's one Python process, started on first use. Either side may call the other while it waits for an answer,
// so calls nest strictly. Each message also carries what has changed in shared values, the environment and the folder.

import path from 'node:path';
import type { FlowHandle, HelperProcess, LoadHost } from '@orch/core';
import { userCacheFolder } from '@orch/files';
import type { Context } from '../run/context.js';
import type { Runtime } from '../run/runtime.js';
import { itemsOf } from '../values/access.js';
import { asPyError, Exit, PyError } from '../values/errors.js';
import { Dict, membersOf, PySet, sequenceOf, Tuple, type Value } from '../values/model.js';
import { exceptionOf } from '../values/objects.js';
import { Heap, type Patch, type Wire } from './heap.js';
import { Remote } from './remote.js';
import { serve } from './services.js';
import { SimpleExpressions } from './simple.js';

type Said =
  | { type: 'call'; name: string }
  | { type: 'result' }
  | { type: 'error'; name: string; message: string; trace: string }
  | { type: 'exit'; code: number };

/** `value` is a call's arguments, a result, or an exception with its attributes. */
type Message = Said & {
  value: Wire;
  patches: Patch[];
  /** The patches leave out some of the shared values, which were too large to search. */
  partial?: boolean;
  /** Users' threads or signal handlers may change shared values before the next message. */
  background: boolean;
  env: Runtime['env'];
  cwd?: string;
  forgotten?: number[];
};

interface Waiter {
  resolve(value: Value): void;
  reject(error: Error): void;
}

export function pythonProgram(host: LoadHost, env?: FlowHandle['env']): string {
  return env?.ORCH_PYTHON || host.env.ORCH_PYTHON || 'python3';
}

export class Python {
  readonly program: string;
  private readonly heap: Heap;
  /** The flow of the whole pipeline. */
  private readonly root: FlowHandle;
  private readonly simple = new SimpleExpressions();
  private readonly waiters: Waiter[] = [];
  private starting: Promise<void> | undefined;
  private process: HelperProcess | undefined;
  private exit: Exit | undefined;
  /** Until it has, it may be any program at all. */
  private answered = false;
  private sentEnv: Runtime['env'] = {};
  private sentFolders = 0;
  /** What has been refreshed since Python last left changes out. Undefined if it never has. */
  private refreshed: WeakSet<object> | undefined;
  private background = false;

  constructor(private readonly runtime: Runtime) {
    this.root = runtime.handle;
    this.program = pythonProgram(runtime.host, this.root.env);
    this.heap = new Heap(runtime);
  }

  get started(): boolean {
    return this.process !== undefined;
  }

  /** Whether even the context's own keys may have changed since Python last spoke. */
  get runsInBackground(): boolean {
    return this.background && !this.exit;
  }

  /** Whether a value is an object that only Python understands. */
  isOwn(value: Value): boolean {
    return value instanceof Remote || this.heap.subclassed.has(value as object);
  }

  /** Whether a value is, or holds, an object that only Python understands. */
  owns(value: Value): boolean {
    if (!this.started || typeof value !== 'object') return false;
    const seen = new Set<Value>([value]);
    for (const each of seen) {
      if (this.isOwn(each)) return true;
      for (const member of membersOf(each)) if (typeof member === 'object') seen.add(member);
    }
    return false;
  }

  /** Calls a function of pypyr/_bridge/services.py. */
  async call(name: string, ...args: Value[]): Promise<Value> {
    this.starting ??= this.start();
    await this.starting;
    return this.ask(name, args);
  }

  /** The value of a `!py` expression. */
  evaluate(context: Context, source: string): Value | Promise<Value> {
    const value = this.simple.evaluate(source, {
      named: (name) => {
        if (this.runsInBackground) return undefined;
        const named = context.get(name);
        return named && this.mayHaveChanged(named) && this.mayHaveChanged(context) ? undefined : named;
      },
      isPlain: (each) => !this.isOwn(each),
    });
    return value === undefined ? this.call('evaluate', context, source) : value;
  }

  /** Whether Python may have changed something in a value, and not yet said so. */
  mayHaveChanged(value: Value): boolean {
    if (!this.refreshed || this.exit || this.refreshed.has(value as object)) return false;
    return value instanceof Dict || value instanceof PySet || sequenceOf(value) !== undefined;
  }

  async refresh(value: Value): Promise<void> {
    if (!this.mayHaveChanged(value)) return;
    await this.call('refresh', value);
    this.refreshed?.add(value as object);
  }

  /** Any answer brings what has changed in the background. */
  async catchUp(): Promise<void> {
    if (this.runsInBackground) await this.call('refresh', null);
  }

  async *iterate(iterable: Remote): AsyncGenerator<Value> {
    const batches = await this.call('batches', iterable);
    for (;;) {
      const batch = itemsOf(await this.call('advance', batches));
      if (batch.length === 0) return;
      yield* batch;
    }
  }

  async itemsOf(value: Value): Promise<readonly Value[]> {
    return itemsOf(value instanceof Remote ? await this.call('tuple', value) : value);
  }

  /** Lets Python end in its own way, so that its exit handlers run and its files are flushed. */
  async close(): Promise<void> {
    if (!this.root.signal.aborted) await this.process?.dismiss();
    this.root.signal.removeEventListener('abort', this.kill);
    await this.process?.kill();
  }

  private readonly kill = (): void => void this.process?.kill();

  private async start(): Promise<void> {
    const { runtime, root } = this;
    const { config, log, options } = runtime;
    const main = path.join(import.meta.dirname, 'python/pypyr_host/__main__.py');
    const argv = [this.program, '-u', main, path.join(userCacheFolder(), 'python')];
    this.process = await runtime.host.startHelper(
      { argv, cwd: config.cwd, env: root.env, interactive: options.interactive },
      {
        hear: (line) => this.hear(line),
        output(stream, data) {
          runtime.handle.print(stream, data);
          if (options.interactive) runtime.handle.prompt();
        },
        exit: (exitCode, cause) => {
          if (root.signal.aborted) this.exit = new Exit();
          else if (this.answered) this.exit = new Exit(exitCode, `Python ${cause}`);
          else
            this.exit = new Exit(exitCode || undefined, `${this.program} ${cause} before it had run anything`, false);
          for (const waiter of this.waiters.splice(0)) waiter.reject(this.exit);
        },
      },
    );
    root.signal.addEventListener('abort', this.kill);
    runtime.checkCancelled();
    const settings = Dict.of({ ...config.settings, cwd: config.cwd, skip_init: config.skipped });
    settings.set('pyproject_toml', config.pyproject);
    await this.ask('configure', [settings, BigInt(log.level), log.format, log.path ?? null, [...options.words]]);
  }

  private ask(name: string, args: Value[]): Promise<Value> {
    return new Promise((resolve, reject) => {
      if (this.exit) throw this.exit;
      this.send({ type: 'call', name }, new Tuple(args));
      this.waiters.push({ resolve, reject });
    });
  }

  private send(said: { type: Said['type']; name?: string; code?: number }, value: Value): void {
    const { runtime, heap } = this;
    const env = Object.entries(runtime.env).filter(([name, text]) => this.sentEnv[name] !== text);
    const folders = [...runtime.moduleFolders].slice(this.sentFolders);
    const message = {
      ...said,
      value: heap.encode(value),
      contexts: runtime.pipelines.map(({ context }) => heap.encode(context)),
      patches: heap.takePatches(),
      env: Object.fromEntries(env),
      folders,
      released: heap.released.splice(0),
    };
    Object.assign(this.sentEnv, message.env);
    this.sentFolders += folders.length;
    this.process?.send(JSON.stringify(message));
  }

  private hear(line: string): void {
    try {
      const message = JSON.parse(line) as Message;
      this.answered = true;
      this.act(message, this.absorb(message));
    } catch (thrown) {
      // The two sides no longer agree on what they share, so nothing more can be asked.
      this.exit = new Exit(1, `Python's answer cannot be used: ${asPyError(thrown).summary}`);
      for (const waiter of this.waiters.splice(0)) waiter.reject(this.exit);
    }
  }

  private absorb({ value, patches, partial, background, env, cwd, forgotten = [] }: Message): Value {
    const { runtime, heap } = this;
    const decoded = heap.decode(value);
    heap.applyPatches(patches);
    heap.forget(forgotten);
    if (partial) this.refreshed = new WeakSet();
    this.background = background;
    Object.assign(runtime.env, env);
    Object.assign(this.sentEnv, env);
    runtime.cwd = cwd ?? runtime.cwd;
    return decoded;
  }

  private act(said: Said, value: Value): void {
    if (said.type === 'call') {
      void this.answer(said.name, itemsOf(value));
      return;
    }
    const waiter = this.waiters.pop();
    if (said.type === 'result') waiter?.resolve(value);
    else if (said.type === 'exit') waiter?.reject(new Exit(said.code, `Python called sys.exit(${said.code})`, true));
    else {
      const [original, attributes] = itemsOf(value) as [Value, Dict];
      const details = { original, trace: said.trace || undefined, attributes: Object.fromEntries(attributes) };
      waiter?.reject(new PyError(said.name, said.message, details));
    }
  }

  private async answer(name: string, args: readonly Value[]): Promise<void> {
    try {
      this.send({ type: 'result' }, await serve(this.runtime, name, args));
    } catch (thrown) {
      if (!(thrown instanceof Exit)) this.send({ type: 'error' }, exceptionOf(asPyError(thrown)));
      else if (thrown.exitCode !== undefined) this.send({ type: 'exit', code: thrown.exitCode }, null);
    }
  }
}

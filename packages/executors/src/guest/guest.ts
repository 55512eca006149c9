// Calls users' classes, one at a time, and keeps each one's misbehaviour from the next.

import childProcess from 'node:child_process';
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { CALL, copy, didYouMean, type Fields, objectOver, StepFailure, ValueError } from '@orch/core';
import { asset } from '../assets.js';
import { CPUS_VARIABLE, USUAL_CPUS } from '../cpus.js';
import type { Call, LoadReads, Reply } from '../protocol.js';
import { isInUse, onceNot } from './activity.js';
import { ask, type Caller, type Channel, callers } from './channel.js';
import { StepContext } from './context.js';
import { describeThrown } from './errors.js';
import { adoptChildren, type Parent } from './node/children.js';
import { allowCloningOfProxies } from './node/cloning.js';
import { Environment, Trace } from './node/environment.js';
import { captureExit } from './node/exit.js';
import { importFile, installImports } from './node/imports.js';
import { captureStreams } from './node/output.js';
import { StepInfo } from './step-info.js';

type AnyFunction = (...args: unknown[]) => unknown;

const METHODS = ['__call__', 'call', 'run'];
const RETIRED_CHECK_MS = 100;
/** Thrown to stop code that calls process.exit after its step has ended. */
const LATE_EXIT = Symbol('process.exit');

interface Loaded {
  exports: Fields;
  /** What its loading set in the environment, as `dotenv/config` does. Every step of the module gets that again. */
  written: Trace['written'];
}

interface Running extends Caller {
  call: Call;
  context: StepContext;
  proxy: Fields;
  info: StepInfo;
  loaded?: LoadReads;
  startedAt: number;
  stalled?: boolean;
  fail(thrown: unknown): void;
}

export class Guest {
  private readonly environment = new Environment();
  private readonly modules = new Map<string, Loaded>();
  /** What the modules loaded so far read from the environment. */
  private readonly assumed = new Map<string, string | undefined>();
  private readonly reported = new Set<string>();
  private current: Running | undefined;
  private blamed: { thrown: unknown } | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly thread?: Parent['thread'],
  ) {
    process.setSourceMapsEnabled(true);
    this.environment.real[CPUS_VARIABLE] = String(USUAL_CPUS);
    this.environment.install();
    captureStreams((stream, data) => channel.print(this.caller, stream, data));
    adoptChildren(childProcess, { untraced: (action) => this.environment.untraced(action), thread });
    allowCloningOfProxies((value) => value === this.current?.proxy);
    installImports({
      resolve: (specifier, from, kind) => {
        const found = ask(channel, this.caller.id, { type: 'resolve', specifier, from, kind });
        if (found.source) this.noteModule(found.source);
        return found;
      },
      loading: () => this.environment.loading(),
    });
    process.on('uncaughtException', (thrown) => this.blame(thrown));
    process.on('unhandledRejection', (thrown) => this.blame(thrown));
    captureExit((code) => this.exit(code));
    syncBuiltinESMExports();
  }

  /** The step that the running code belongs to. */
  get caller(): Caller {
    return callers.getStore() ?? this.current ?? { id: 0, name: 'a step', ended: true };
  }

  /** Whether a step is running that is not known to wait in vain. One that has taken its signal may wait for that. */
  get mayStall(): boolean {
    return this.current !== undefined && !this.current.stalled && !this.current.info.hasSignal;
  }

  /** Only a warning, since a timer that keeps no process alive may yet wake the step. */
  warnOfStall(): void {
    const { current } = this;
    if (!current || !this.mayStall) return;
    current.stalled = true;
    const message = `${current.name} is waiting for a promise that nothing seems able to resolve`;
    this.channel.tell(current.id, { type: 'warn', message });
  }

  abort(id?: number): void {
    const { current } = this;
    if (current && (id ?? current.id) === current.id) callers.run(current, () => current.info.abort());
  }

  /** Never resolves if the guest has to end. Its reply then goes over the channel. */
  run(call: Call): Promise<Reply> {
    return new Promise((resolve) => {
      const caller = { id: call.id, name: call.name, ended: false };
      const context = new StepContext(call, caller, this.channel);
      const finish = (outcome: Reply): void => {
        if (caller.ended) return;
        const reply = this.conclude(running, outcome);
        // After an abort, anything may be running. After a failed load, the module would fail again from Node's cache.
        if (running.info.aborted) this.leave(call.id, reply);
        else if (!this.modules.has(call.entry)) this.retire(call.id, reply);
        else resolve(reply);
      };
      const running: Running = Object.assign(caller, {
        call,
        context,
        proxy: objectOver(context),
        info: new StepInfo(call, this.channel, loadLogger),
        startedAt: 0,
        fail: (thrown: unknown) => finish({ error: describeThrown(thrown) }),
      });
      this.current = running;
      this.environment.apply(call.env);
      if (this.isStale(call)) this.retire(call.id, { stale: true });
      else callers.run(running, () => this.invoke(running).then((result) => finish({ result }), running.fail));
    });
  }

  private isStale({ entry }: Call): boolean {
    for (const [name, value] of this.assumed) if (this.environment.real[name] !== value) return true;
    // A module that both import would not set its variables a second time.
    return !this.modules.has(entry) && [...this.modules.values()].some(({ written }) => written.size > 0);
  }

  private async invoke(running: Running): Promise<unknown> {
    const { call, proxy, info } = running;
    const { exports, written } = this.modules.get(call.entry) ?? (await this.load(running));
    const trace = new Trace();
    if (written.size > 0) this.environment.apply(Object.fromEntries(written));
    this.environment.trace = trace;
    const target = exportOf(exports, call);
    running.startedAt = performance.now();
    if (call.method?.name === CALL) return functionOf(target, call)(...(call.method.arguments[1] as unknown[]));
    if (call.method) return methodOf(target, [call.method.name], call)(...call.method.arguments, info);
    if (typeof target === 'function' && !isClass(target)) return target(proxy, info);
    return methodOf(
      typeof target === 'function' ? new (target as new () => object)() : target,
      METHODS,
      call,
    )(proxy, info);
  }

  private async load(running: Running): Promise<Loaded> {
    const trace = new Trace();
    this.environment.trace = trace;
    const loaded = { exports: await importFile(running.call.entry), written: trace.written };
    this.noteLoad(running, trace);
    this.modules.set(running.call.entry, loaded);
    return loaded;
  }

  private noteLoad(running: Running, { read, listed }: Trace): void {
    for (const [name, value] of read) this.assumed.set(name, value);
    running.loaded ??= { env: [], listedEnv: false, modules: [] };
    running.loaded.env.push(...read.keys());
    running.loaded.listedEnv ||= listed;
  }

  private noteModule(source: string): void {
    const { current } = this;
    if (!current || this.reported.has(`${current.call.entry}\0${source}`)) return;
    this.reported.add(`${current.call.entry}\0${source}`);
    current.loaded ??= { env: [], listedEnv: false, modules: [] };
    current.loaded.modules.push(source);
  }

  private conclude(running: Running, reply: Reply): Reply {
    const { context, call } = running;
    const { trace } = this.environment;
    const exitCode = reply.exitCode ?? Number(process.exitCode ?? 0);
    if (exitCode !== 0 && !reply.error)
      Object.assign(reply, { exitCode, error: { message: `exited with code ${exitCode}` } });
    try {
      const stepMs = performance.now() - running.startedAt;
      reply.result = reply.error ? undefined : crossing(reply.result, call);
      const changes = reply.error ? [] : context.changes(stepMs);
      if (changes.length > 0) reply.changes = changes;
    } catch (thrown) {
      Object.assign(reply, { result: undefined, error: describeThrown(thrown) });
    }
    reply.reads = { context: context.reads };
    if (context.listed) reply.reads.listedContext = true;
    if (trace?.read.size) reply.reads.env = [...trace.read.keys()];
    if (trace?.listed) reply.reads.listedEnv = true;
    if (trace?.onDemand?.read.size || trace?.onDemand?.listed) this.noteLoad(running, trace.onDemand);
    if (running.loaded) reply.loaded = running.loaded;
    running.ended = true;
    this.current = undefined;
    this.environment.restore();
    process.exitCode = undefined;
    return reply;
  }

  /** Takes no more calls, but lives for as long as what earlier steps have left running. */
  private retire(id: number, reply: Reply): void {
    if (!this.thread || !isInUse()) this.leave(id, reply);
    this.current = undefined;
    this.environment.restore();
    this.channel.tell(id, { type: 'reply', reply });
    onceNot(isInUse, RETIRED_CHECK_MS, () => this.channel.quit());
  }

  private leave(id: number, reply: Reply): never {
    this.channel.tell(id, { type: 'reply', reply, last: true });
    return this.channel.quit();
  }

  /** The guest ends too: nothing else can stop the code after the call from running. */
  private exit(code: string | number | null | undefined): never {
    const { current } = this;
    if (!current || this.caller !== current) throw LATE_EXIT;
    return this.leave(current.id, this.conclude(current, { exitCode: Number(code ?? process.exitCode ?? 0) }));
  }

  private blame(thrown: unknown): void {
    // Some builds of Node, such as conda-forge's, report a timer's error again once its step can no longer be told.
    const isEcho = callers.getStore() === undefined && this.blamed && Object.is(this.blamed.thrown, thrown);
    this.blamed = isEcho ? undefined : { thrown };
    if (isEcho) return;
    const { caller, current } = this;
    if (caller === current) current.fail(thrown);
    else if (thrown !== LATE_EXIT) {
      const { message, stack } = describeThrown(thrown);
      const warning = `${caller.name} left something running that threw after the step had ended: ${stack ?? message}`;
      this.channel.tell(caller.id, { type: 'warn', message: warning });
    }
  }
}

function loadLogger(): typeof import('./logger.js') {
  return createRequire(asset('logger.js'))('./logger.js');
}

function exportOf(exports: Fields, { export: name, source }: Call): unknown {
  const target = exports[name];
  if (target !== undefined) return target;
  const hint = didYouMean(name, Object.keys(exports));
  throw new StepFailure(`${source} does not export "${name}"${hint ? `; ${hint}` : ''}`);
}

const classes = new WeakMap<object, boolean>();

function isClass(target: { prototype?: Fields }): boolean {
  if (!classes.has(target)) {
    const hasMethod = METHODS.some((name) => typeof target.prototype?.[name] === 'function');
    classes.set(target, hasMethod || /^class\b/.test(Function.prototype.toString.call(target)));
  }
  return classes.get(target)!;
}

function functionOf(target: unknown, call: Call): AnyFunction {
  if (typeof target === 'function' && !isClass(target)) return target as AnyFunction;
  throw new StepFailure(`${call.export} is not a function. For a class, use "exec".`);
}

function methodOf(object: unknown, names: string[], call: Call): AnyFunction {
  const name = names.find((candidate) => typeof (object as Fields | null)?.[candidate] === 'function');
  if (name) return (object as Record<string, AnyFunction>)[name]!.bind(object);
  if (call.method) throw new StepFailure(`${call.source} must end with "export default" of a pipeline()`);
  throw new StepFailure(`${call.export} is neither a function nor a class with a __call__, call or run method`);
}

function crossing(result: unknown, { needsResult }: Call): unknown {
  try {
    return copy(result);
  } catch (error) {
    if (!needsResult) return undefined;
    throw error instanceof ValueError ? new StepFailure(error.describe('result')) : error;
  }
}

// Stands in for process.env: notes what a step reads, and puts back what it changes.

import type { Env } from '@orch/core';
import { callers } from '../channel.js';
import { assumeReplaceable } from './assume.js';

/** Read by Node's module loader, or by anything that inspects an object. */
const NODES_OWN = new Set(['WATCH_REPORT_DEPENDENCIES', 'NODE_V8_COVERAGE', 'toJSON', 'hasOwnProperty', 'constructor']);

export class Trace {
  /** What each variable was when it was first read. */
  readonly read = new Map<string, string | undefined>();
  readonly written = new Map<string, string | null>();
  listed = false;
  /** The part of it that modules read as they were loaded on demand. */
  onDemand: Trace | undefined;
  /** How many such modules are loading now. */
  loading = 0;
}

export class Environment {
  readonly real = process.env;
  trace: Trace | undefined;
  private readonly saved = new Map<string, string | undefined>();

  install(): void {
    assumeReplaceable(process, 'process', 'env');
    const note = (name: string | symbol): void => {
      const { trace } = this;
      if (typeof name !== 'string' || !trace || trace.written.has(name) || NODES_OWN.has(name)) return;
      const value = Object.hasOwn(this.real, name) ? this.real[name] : undefined;
      if (!trace.read.has(name)) trace.read.set(name, value);
      if (trace.loading > 0) trace.onDemand?.read.set(name, value);
    };
    const write = (name: string | symbol, value: string | null): boolean => {
      // A step that has ended must not change the environment of the one that is running.
      if (typeof name !== 'string' || callers.getStore()?.ended) return true;
      this.trace?.written.set(name, value);
      this.assign(name, value);
      return true;
    };
    const traced = new Proxy(this.real, {
      get(real, name) {
        note(name);
        return Reflect.get(real, name);
      },
      has(real, name) {
        note(name);
        return name in real;
      },
      ownKeys: (real) => {
        const { trace } = this;
        if (trace) trace.listed = true;
        if (trace?.onDemand && trace.loading > 0) trace.onDemand.listed = true;
        return Object.keys(real);
      },
      getOwnPropertyDescriptor: (real, name) => {
        if (!this.trace?.listed) note(name);
        return Reflect.getOwnPropertyDescriptor(real, name);
      },
      set: (_, name, value) => write(name, String(value)),
      defineProperty: (_, name, { value }) => write(name, String(value)),
      deleteProperty: (_, name) => write(name, null),
    });
    // `process.env = { ... }` would otherwise outlast the step, and end the tracing.
    const replace = (next: NodeJS.ProcessEnv): void => {
      if (next === traced) return;
      for (const name of Object.keys(this.real)) if (!(name in next)) write(name, null);
      for (const [name, value] of Object.entries(next)) write(name, value ?? null);
    };
    Object.defineProperty(process, 'env', { get: () => traced, set: replace, enumerable: true, configurable: true });
  }

  /** Until the returned function is called, what is read also counts as read by a module. */
  loading(): () => void {
    const trace = this.trace ?? new Trace();
    trace.onDemand ??= new Trace();
    trace.loading++;
    return () => void trace.loading--;
  }

  apply(env: Env | undefined): void {
    for (const name in env) this.assign(name, env[name] ?? null);
  }

  restore(): void {
    this.trace = undefined;
    for (const [name, value] of this.saved) {
      if (value === undefined) delete this.real[name];
      else this.real[name] = value;
    }
    this.saved.clear();
  }

  /** Runs something whose reads are Node's own business, such as copying the environment for a child. */
  untraced<T>(action: () => T): T {
    const { trace } = this;
    this.trace = undefined;
    try {
      return action();
    } finally {
      this.trace = trace;
    }
  }

  private assign(name: string, value: string | null): void {
    if (!this.saved.has(name)) this.saved.set(name, this.real[name]);
    if (value === null) delete this.real[name];
    else this.real[name] = value;
  }
}

// Changes to Node's own modules, so that what a class starts belongs to its step.

import type childProcess from 'node:child_process';
import { assume, assumeFunctions } from './assume.js';
import { type SpawnOptions, spawnGuarded, spawnSyncGuarded } from './guard.js';

type AnyFunction = (...args: unknown[]) => unknown;

export interface Parent {
  untraced<T>(action: () => T): T;
  /** Absent where children need no help, because the guest has a session and streams of its own. */
  thread?: {
    descriptors(): [number, number];
    launcher(): string | undefined;
    spawned(pid: number, detached: boolean): void;
    blocked(is: boolean): void;
  };
}

/** Gives each child a session, so that it can be ended, and the step's streams in place of orch's. */
export function adoptChildren(module: typeof childProcess, parent: Parent): void {
  const functions = module as unknown as Record<string, AnyFunction>;
  const { thread } = parent;
  if (thread) {
    const redirected = (options: SpawnOptions): SpawnOptions => ({
      ...options,
      stdio: redirect(options.stdio, thread.descriptors),
    });
    const prototype = module.ChildProcess.prototype as unknown as { spawn: AnyFunction };
    assumeFunctions(prototype, 'ChildProcess.prototype', ['spawn']);
    const { spawn } = prototype;
    prototype.spawn = function (this: childProcess.ChildProcess, options) {
      assume(typeof options === 'object' && options && 'file' in options, 'ChildProcess.prototype.spawn takes options');
      const result = spawnGuarded(thread.launcher, this, redirected(options as SpawnOptions), (guarded) =>
        spawn.call(this, { ...guarded, detached: true }),
      );
      if (this.pid !== undefined) thread.spawned(this.pid, (options as SpawnOptions).detached === true);
      return result;
    };

    const spawnSync = functions.spawnSync!;
    functions.spawnSync = (file, ...rest) => {
      const [args, options = {}] = split(rest);
      const given = redirected(options);
      thread.blocked(true);
      try {
        const result = spawnSyncGuarded(
          thread.launcher,
          [file, args, given],
          (program, words, guarded) =>
            spawnSync(program, words, { ...guarded, detached: true }) as childProcess.SpawnSyncReturns<unknown>,
        );
        if (result.pid) thread.spawned(result.pid, options.detached === true);
        return result;
      } finally {
        thread.blocked(false);
      }
    };
    // Node's own do not go through the exported spawnSync, and do not tell the child's number.
    functions.execFileSync = (file, ...rest) => execute(functions.spawnSync!, file as string, ...split(rest));
    functions.execSync = (command, options) => {
      const given = (options ?? {}) as SpawnOptions;
      return execute(functions.spawnSync!, command as string, [], { ...given, shell: given.shell || true });
    };
  }
  // What a child merely inherits is not a read.
  assumeFunctions(module, 'child_process', STARTERS);
  for (const name of STARTERS) {
    const original = functions[name]!;
    const untraced: AnyFunction = (...args) => parent.untraced(() => original(...args));
    functions[name] = Object.assign(untraced, { [PROMISIFY]: promisified(original, parent) });
  }
}

const STARTERS = ['spawn', 'spawnSync', 'execSync', 'execFileSync', 'execFile', 'exec', 'fork'];
const PROMISIFY = Symbol.for('nodejs.util.promisify.custom');

function promisified(original: AnyFunction, parent: Parent): AnyFunction | undefined {
  const custom = (original as unknown as Record<symbol, AnyFunction | undefined>)[PROMISIFY];
  return custom && ((...args) => parent.untraced(() => custom(...args)));
}

function split([first, second]: unknown[]): [unknown[], SpawnOptions | undefined] {
  return Array.isArray(first)
    ? [first, (second ?? undefined) as SpawnOptions]
    : [[], (first ?? second ?? undefined) as SpawnOptions];
}

function redirect(stdio: unknown, descriptors: () => [number, number]): unknown {
  const list = stdio === 'inherit' ? [stdio, stdio, stdio] : stdio;
  if (!Array.isArray(list)) return stdio;
  return list.map((item: unknown, index) => {
    const fd = item === 'inherit' ? index : [process.stdin, process.stdout, process.stderr].indexOf(item as never);
    const target = typeof item === 'number' ? item : fd;
    if (target === 0) return 'ignore';
    return target === 1 || target === 2 ? descriptors()[target - 1] : item;
  });
}

function execute(spawnSync: AnyFunction, file: string, args: unknown[], options: SpawnOptions = {}): unknown {
  const result = spawnSync(file, args, options) as childProcess.SpawnSyncReturns<string | Buffer>;
  if (!options.stdio && result.stderr) process.stderr.write(result.stderr);
  if (!result.error && result.status === 0) return result.stdout;
  const said = result.stderr?.length ? `\n${result.stderr}` : '';
  throw Object.assign(result.error ?? new Error(`Command failed: ${[file, ...args].join(' ')}${said}`), result);
}

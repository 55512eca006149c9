// Starts a thread's children under the launcher's guard, which ends them if orch dies. See launcher/guard.c in
// @orch/process. To the class it looks as if they had been started directly.

import type { ChildProcess, SpawnSyncReturns } from 'node:child_process';
import fs from 'node:fs';
import { findProgram } from '@orch/files/disk';

/** What `ChildProcess.prototype.spawn` and `spawnSync` are given. */
export interface SpawnOptions {
  stdio?: unknown;
  detached?: boolean;
  shell?: unknown;
  cwd?: unknown;
  uid?: unknown;
  gid?: unknown;
  /** Only the first. `args` begins with the program's own name. */
  file?: string;
  args?: string[];
  envPairs?: string[];
  /** Only the second. */
  env?: NodeJS.ProcessEnv;
  argv0?: string;
}

type Handle = { fd: number; setBlocking(is: boolean): void; kill(signal: number): number };
type WithHandle = { _handle: Handle };

const NAME = 'step-launcher';

/** Node has to start the others itself: to give its own error, or because they are meant to live on. */
function canGuard(file: unknown, searchPath: string | undefined, options: SpawnOptions): boolean {
  const { detached, uid, gid, cwd } = options;
  if (detached || (uid ?? gid ?? undefined) !== undefined || typeof file !== 'string') return false;
  const folder = cwd instanceof URL ? decodeURIComponent(cwd.pathname) : String(cwd ?? '');
  return findProgram(file, folder, searchPath ?? '/usr/bin:/bin') !== undefined;
}

/** With one more descriptor, on which the guard tells the program's pid. */
function withPidSocket(stdio: unknown): unknown[] {
  const list = Array.isArray(stdio) ? stdio : Array<unknown>(3).fill(stdio ?? 'pipe');
  return [...Array.from({ length: Math.max(3, list.length) }, (_, index) => list[index]), 'pipe'];
}

/** `options` are the class's own. `spawn` starts `child` with those that it is given. */
export function spawnGuarded(
  launcher: () => string | undefined,
  child: ChildProcess,
  options: SpawnOptions,
  spawn: (options: SpawnOptions) => unknown,
): unknown {
  const { file, args = [], envPairs } = options;
  const searchPath = envPairs?.find((pair) => pair.startsWith('PATH='))?.slice('PATH='.length);
  const program = canGuard(file, searchPath, options) && launcher();
  if (!program) return spawn(options);
  const stdio = withPidSocket(options.stdio);
  const result = spawn({
    ...options,
    stdio,
    file: program,
    args: [NAME, 'guard', `${stdio.length - 1}`, file!, ...args],
  });
  Object.assign(child, { spawnfile: file, spawnargs: args });
  const socket = (child.stdio as unknown as (WithHandle & { destroy(): void })[] | undefined)?.pop();
  const pid = child.pid !== undefined && socket ? readPid(socket._handle) : 0;
  socket?.destroy();
  if (pid > 0) {
    Object.assign(child, { pid });
    (child as unknown as WithHandle)._handle.kill = (signal) => killOrErrno(pid, signal);
  }
  return result;
}

export function spawnSyncGuarded(
  launcher: () => string | undefined,
  [file, args, options]: [unknown, unknown[], SpawnOptions],
  spawnSync: (file: unknown, args: unknown[], options: SpawnOptions) => SpawnSyncReturns<unknown>,
): SpawnSyncReturns<unknown> {
  const { shell, argv0, env } = options;
  const name = typeof shell === 'string' && shell ? shell : shell === true ? '/bin/sh' : file;
  const program = canGuard(name, (env ?? process.env).PATH, options) && launcher();
  if (!program) return spawnSync(file, args, options);
  const words = [name, argv0 ?? name, ...(shell ? ['-c', [file, ...args].join(' ')] : args)];
  const stdio = withPidSocket(options.stdio);
  const guarded = { ...options, stdio, shell: false, argv0: NAME };
  const result = spawnSync(program, ['guard', `${stdio.length - 1}`, ...words], guarded);
  const told = result.output?.pop();
  const encoding = (options as { encoding?: BufferEncoding }).encoding;
  result.pid = Number(typeof told === 'string' ? Buffer.from(told, encoding) : told) || result.pid;
  if (result.error) {
    const syscall = `spawnSync ${name}`;
    const message = result.error.message.replace(`spawnSync ${program}`, () => syscall);
    const stack = result.error.stack?.replace(result.error.message, () => message);
    Object.assign(result.error, { message, stack, syscall, path: name, spawnargs: words.slice(2) });
  }
  return result;
}

function readPid(handle: Handle): number {
  const digits = Buffer.alloc(16);
  handle.setBlocking(true);
  return Number(digits.toString('latin1', 0, fs.readSync(handle.fd, digits)));
}

function killOrErrno(pid: number, signal: number): number {
  try {
    process.kill(pid, signal);
    return 0;
  } catch (error) {
    return (error as NodeJS.ErrnoException).errno!;
  }
}

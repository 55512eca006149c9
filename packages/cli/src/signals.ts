// What a shell expects of a program that it has started.

import fs from 'node:fs';
import path from 'node:path';

const SHELL = /^-?((a|ba|c|da|fi|k|mk|tc|ya|z)?sh\d*|busybox)( \(deleted\))?$/;

/** The signals that end a run. A listener that is there before any run is the prelude's, which ignores the signal. */
export const ENDING_SIGNALS = (['SIGINT', 'SIGTERM', 'SIGHUP'] as const).filter(
  (signal) => signal !== 'SIGHUP' || process.listenerCount(signal) === 0,
);

/** Does what the signal would do if nothing listened for it. */
function raise(signal: NodeJS.Signals): void {
  const listeners = process.listeners(signal);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
  for (const listener of listeners) process.on(signal, listener);
}

/** Suspends the steps and then orch, until it is continued. */
export async function suspend(): Promise<void> {
  await (await import('@orch/process')).whileSuspended(() => raise('SIGTSTP'));
}

async function parentProgram(): Promise<string> {
  try {
    return fs.readlinkSync(`/proc/${process.ppid}/exe`);
  } catch {
    const { spawnSync } = await import('node:child_process');
    return spawnSync('ps', ['-o', 'comm=', '-p', String(process.ppid)], { encoding: 'utf8' }).stdout?.trim() ?? '';
  }
}

/** A shell goes on with its script after Ctrl-C, unless its command died of the signal. It reports 130 either way. */
export async function exitAsInterrupted(): Promise<void> {
  if (SHELL.test(path.basename(await parentProgram()))) process.on('exit', () => raise('SIGINT'));
}

import path from 'node:path';
import { InvalidInput } from '@orch/core';
import type { Terminal } from '../terminal.js';
import { type RunFlags, runHostFor, runOnce, type Subject } from './once.js';

/** Runs it once, or under --watch for as long as it is let. */
export async function runSubject(terminal: Terminal, subject: Subject, flags: RunFlags): Promise<number> {
  const { contextPath, contextOut } = flags;
  if (
    contextPath !== undefined &&
    contextOut !== undefined &&
    contextOut !== '-' &&
    flags.watch &&
    path.resolve(contextPath) === path.resolve(contextOut)
  ) {
    throw new InvalidInput('with --watch, --context-out cannot be the --context-path file');
  }
  if (flags.watch) return (await import('./watch.js')).watch(terminal, subject, flags);
  return (await runOnce(terminal, subject, flags, runHostFor(terminal, flags))).exitCode;
}

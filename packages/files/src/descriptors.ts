// The limit on open files. Node has raised it as far as it may by the time that it runs a program.

import fs from 'node:fs';
import { errorCode, readIfThere } from './disk.js';

/** What starting one process takes for a moment. */
const FEW = 8;

/** Infinite where it is not known. */
export function descriptorLimit(): number {
  const limits = readIfThere('/proc/self/limits')?.toString() ?? '';
  return Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Number.POSITIVE_INFINITY);
}

function hasFewLeft(): boolean {
  const opened: number[] = [];
  try {
    while (opened.length < FEW) opened.push(fs.openSync('/dev/null', 'r'));
    return false;
  } catch (error) {
    return errorCode(error) === 'EMFILE';
  } finally {
    for (const fd of opened) fs.closeSync(fd);
  }
}

/** What to say in place of an error that comes of the limit. Libraries fail with a TypeError when a spawn does so. */
export function explainShortage(error: unknown): string | undefined {
  const isShortage = errorCode(error) === 'EMFILE' || (error instanceof TypeError && hasFewLeft());
  return isShortage ? 'orch has too many files open. Raise the limit with "ulimit -n", or lower --jobs.' : undefined;
}

// A tracer's log on the disk. It can be read while its step is running.

import type { TraceRequest } from '@orch/core';
import { readIfThere, statOf } from '@orch/files';
import { type Call, kindOf, parseCalls } from './calls.js';
import { isInGit, isScratch, isWithin } from './places.js';
import { isAsFound, Look, usesOf } from './uses.js';

export function readCalls(log: string): Call[] {
  return parseCalls(readIfThere(log) ?? Buffer.alloc(0));
}

/** Whether a process that is still running has read a file of the project that has changed since. */
export function hasStaleReads({ log, project }: TraceRequest): boolean {
  return [...usesOf(readCalls(log)).values()].some((use) => {
    if (use.isWritten || use.look === Look.none || kindOf(use.found) === 'folder') return false;
    const counts = isWithin(use.path, project) && !isInGit(use.path) && !isScratch(use.path.slice(project.length));
    return counts && !isAsFound(use, statOf(use.path, false));
  });
}

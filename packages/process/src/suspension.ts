// Ctrl-Z. Steps have sessions of their own, so the terminal's signal does not reach them.

import { setTimeout as delay } from 'node:timers/promises';
import { Sessions, signal } from './sessions.js';

/** A start can hang, as on a dead network disk. */
const MAX_WAIT_MS = 2000;

const starts = new Set<Promise<unknown>>();
let suspending: Promise<void> | undefined;

/** A process runs before orch learns its id, so a start and a suspension must not overlap. */
export async function betweenSuspensions<T>(start: () => Promise<T>): Promise<T> {
  while (suspending) await suspending;
  const starting = start();
  starts.add(starting);
  try {
    return await starting;
  } finally {
    starts.delete(starting);
  }
}

/** Stops the processes of every run's steps for as long as `action` takes. */
export function whileSuspended(action: () => void): Promise<void> {
  suspending ??= Promise.race([Promise.allSettled(starts), delay(MAX_WAIT_MS, undefined, { ref: false })]).then(() => {
    suspending = undefined;
    whileStopped(action);
  });
  return suspending;
}

function whileStopped(action: () => void): void {
  const stopped = new Set<number>();
  // Until a look finds none that is new, as one may have forked meanwhile. SIGTSTP does nothing without a terminal.
  for (let known = -1; known < stopped.size; ) {
    known = stopped.size;
    for (const pid of Sessions.everyMember()) {
      if (!stopped.has(pid) && signal(pid, 'SIGSTOP')) stopped.add(pid);
    }
  }
  try {
    action();
  } finally {
    for (const pid of stopped) signal(pid, 'SIGCONT');
  }
}

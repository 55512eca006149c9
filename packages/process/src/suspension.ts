// Ctrl-Z. Steps have sessions of their own, so the terminal's signal does not reach them.

import { Sessions, signal } from './sessions.js';

/** Stops the processes of every run's steps for as long as `action` takes. */
export function whileSuspended(action: () => void): void {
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

import type { Work } from '@orch/core';
import type { ProcessSpec } from '@orch/process';

/** A stream that orch itself has on a file or a pipe still goes through orch, and so is masked and stored. */
export function terminalOf(work: Work): Pick<ProcessSpec, 'interactive' | 'files'> {
  if (!work.ownsTerminal) return { interactive: work.interactive };
  // Loading it takes a millisecond.
  const { isatty } = process.getBuiltinModule('node:tty');
  const streams = work.kind === 'command' && work.capture ? [2] : [1, 2];
  return { interactive: true, files: Object.fromEntries(streams.filter(isatty).map((fd) => [fd, '/dev/tty'])) };
}

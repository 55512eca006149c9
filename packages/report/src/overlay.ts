// Lines at the foot of a terminal that can be taken back. The cursor rests on the first of them, not after the last:
// a terminal that rewraps them on a resize keeps the cursor there, so erasing from it is right at any width.

import { readIfThere } from '@orch/files';

/** The line, and then the rest from its second column: tmux saves a screen that is erased from its very corner. */
export const ERASE = '\r\x1b[K\x1b[C\x1b[J\r';

/** Wrapping is off meanwhile, in case a character is wider than it was measured. */
export function overlay(lines: readonly string[]): string {
  const up = lines.length > 1 ? `\x1b[${lines.length - 1}A` : '';
  return `\x1b[?7l${lines.join('\r\n')}\x1b[?7h\r${up}`;
}

/** Of standard error. A pseudo-terminal may have been given no size. */
export function terminalSize(): { columns: number; rows: number } {
  return { columns: process.stderr.columns || 80, rows: process.stderr.rows || 24 };
}

/** Whether the shell has put orch in the background, where drawing would wipe out its prompt. Only Linux tells. */
export function isInBackground(): boolean {
  const stat = readIfThere('/proc/self/stat')?.toString() ?? '';
  const [, , group, , , foreground = '-1'] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return foreground !== '-1' && foreground !== group;
}

// Gathers the faults of several files, to report them at once.

import { type Diagnostic, InvalidInput, type Location } from '@orch/core';

export class Problems {
  private readonly found = new Map<string, Diagnostic>();

  /** A problem that is met twice, as by two steps that inherit it, counts once. */
  add(problem: Diagnostic): void {
    this.found.set(JSON.stringify(problem), problem);
  }

  /** Those that have no place of their own get `fallback`. Anything but InvalidInput is thrown on. */
  addThrown(error: unknown, fallback?: Location): void {
    if (!(error instanceof InvalidInput)) throw error;
    for (const { message, hint, location = fallback } of error.diagnostics) this.add({ message, hint, location });
  }

  /** Notes the problems that `read` throws. */
  collect<T>(read: () => T, fallback?: Location): T | undefined {
    try {
      return read();
    } catch (error) {
      this.addThrown(error, fallback);
      return undefined;
    }
  }

  /** Throws InvalidInput if there are any. Each file's are together, in the order of its lines. */
  report(): void {
    if (this.found.size === 0) return;
    const all = [...this.found.values()];
    const files = [...new Set(all.map(({ location }) => location?.file))];
    const inOrder = ({ location: a }: Diagnostic, { location: b }: Diagnostic): number =>
      files.indexOf(a?.file) - files.indexOf(b?.file) || (a && b ? a.line - b.line || a.column - b.column : 0);
    throw new InvalidInput(all.sort(inOrder));
  }
}

// Warns when a command is given a Python object that has no JSON, and so arrives as whatever `print` makes of it.

import { isFields, type Job } from '@orch/core';

const MAX_KNOWN = 10_000;

export class PrintedValues {
  /** The type of each such value that a step of this run has left, by its text. */
  private readonly types = new Map<string, string>();
  private readonly warned = new Set<string>();

  note(printed: readonly (readonly [text: string, type: string])[]): void {
    for (const [text, type] of printed) if (this.types.size < MAX_KNOWN) this.types.set(text, type);
  }

  /** Each expression is warned of once, however many instances have it. */
  warningsFor(step: string, { work, reuse }: Job): string[] {
    if (this.types.size === 0 || work.kind !== 'command') return [];
    return [...(reuse?.values ?? [])].flatMap(([expression, value]) => {
      const type = this.warned.has(expression) ? undefined : this.typeIn(value);
      if (!type) return [];
      this.warned.add(expression);
      return `${step}: \${{ ${expression} }} holds a Python ${type}, which reaches a command only as its printed text`;
    });
  }

  private typeIn(value: unknown): string | undefined {
    if (typeof value === 'string') return this.types.get(value);
    for (const member of Array.isArray(value) ? value : isFields(value) ? Object.values(value) : []) {
      const type = this.typeIn(member);
      if (type) return type;
    }
    return undefined;
  }
}

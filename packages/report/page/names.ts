// Shows a long name so that the part which tells it from its like is the last to be cut.

import type { PageStep } from '../src/page-types.js';
import { el } from './dom.js';

const LONG = 20;
/** How much is kept on either side of the first letter that differs. */
const AROUND = 8;

function sharedLength(a: string, b = ''): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return at;
}

export class Names {
  /** For each name, where it parts from the one most like it. */
  private readonly partings = new Map<string, number>();

  constructor(steps: readonly PageStep[]) {
    const sorted = [...new Set(steps.map(({ name }) => name))].sort();
    sorted.forEach((name, at) => {
      if (name.length > LONG)
        this.partings.set(name, Math.max(sharedLength(name, sorted[at - 1]), sharedLength(name, sorted[at + 1])));
    });
  }

  /** `shown` is the step's name, or its name within its flow. */
  element({ name }: PageStep, shown = name): HTMLElement {
    const at = (this.partings.get(name) ?? 0) - name.lastIndexOf(shown);
    if (shown.length <= LONG || at <= AROUND) return el('span.name', shown);
    const word = /[\p{L}\p{N}]*$/u.exec(shown.slice(at - AROUND, at))![0];
    const rest = /^.?[\p{L}\p{N}]*/u.exec(shown.slice(at, at + AROUND))![0];
    const [from, to] = [at - word.length, at + rest.length];
    const end = shown.length - to > 4 ? to : shown.length;
    const tail = shown.slice(end);
    return el(
      'span.name.parted',
      el('span.head', shown.slice(0, from)),
      el('span.part', shown.slice(from, end)),
      tail && el('span.tail', tail),
    );
  }
}

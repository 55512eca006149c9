// Keeps secrets out of the queue. Where data holds the value of a secret variable, the variable's name crosses in
// its place, and the other machine puts in its own value.

import { isFields, type Secrets, StepFailure } from '@orch/core';

/** Unicode sets these two aside for a program's own use. */
const [OPEN, CLOSE] = ['\uFDD0', '\uFDD1'];
const PLACEHOLDER = new RegExp(`${OPEN}([^${CLOSE}]*)${CLOSE}`, 'g');
/** Shorter numbers would be taken for secrets by chance. */
const MIN_SECRET_NUMBER = 100_000;

/** A copy in which each key and plain value has gone through `change`, which is also told the field's name. */
function mapLeaves(value: unknown, change: (leaf: unknown, field?: string) => unknown, field?: string): unknown {
  if (Array.isArray(value)) return value.map((item) => mapLeaves(item, change));
  if (value instanceof Set) return new Set(mapLeaves([...value], change) as unknown[]);
  if (value instanceof Map) return new Map(mapLeaves([...value], change) as [unknown, unknown][]);
  if (!isFields(value)) return change(value, field);
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [change(name), mapLeaves(item, change, name)]));
}

export class SecretPlaceholders {
  /** `valueFor` gives this machine's value of a secret variable. */
  constructor(
    private readonly secrets: Secrets,
    private readonly valueFor: (name: string) => string,
  ) {}

  /** Throws StepFailure, which begins with `what`, if a secret is there in a form that cannot be replaced. */
  conceal<T>(data: T, what: string): T {
    if (!this.secrets.any) return data;
    const values = [...this.secrets.variables].flatMap(([name, known]) => [...known].map((value) => ({ name, value })));
    values.sort((a, b) => b.value.length - a.value.length);
    return mapLeaves(data, (leaf, field) => {
      const concealed = typeof leaf === 'string' ? concealText(leaf, values) : leaf;
      if (!this.betrays(concealed, field)) return concealed;
      throw new StepFailure(`${what} holds a secret that cannot be kept out of the queue. Give it "runs_on: local".`);
    }) as T;
  }

  reveal<T>(data: T): T {
    if (this.secrets.variables.size === 0) return data;
    const valueIn = (placeholder: string, name: string): string =>
      this.secrets.variables.has(name) ? this.valueFor(name) : placeholder;
    return mapLeaves(data, (leaf) => (typeof leaf === 'string' ? leaf.replace(PLACEHOLDER, valueIn) : leaf)) as T;
  }

  private betrays(leaf: unknown, field: string | undefined): boolean {
    if (typeof leaf === 'number' && Math.abs(leaf) < MIN_SECRET_NUMBER) return false;
    let visible = leaf;
    if (typeof leaf === 'string')
      visible = field === 'native' ? Buffer.from(leaf, 'base64') : leaf.replace(PLACEHOLDER, OPEN);
    return !Object.is(this.secrets.mask(visible), visible);
  }
}

/** `values` has the longest first. What has been replaced is not looked at again. */
function concealText(text: string, values: readonly { name: string; value: string }[]): string {
  const index = values.findIndex(({ value }) => text.includes(value));
  if (index < 0) return text;
  const { name, value } = values[index]!;
  const shorter = values.slice(index + 1);
  return text
    .split(value)
    .map((part) => concealText(part, shorter))
    .join(OPEN + name + CLOSE);
}

// Finds the mistakes in what a pipeline's steps are given that would otherwise pass in silence.

import { bytesOf, type Fields, isBinary } from '@orch/core/values';
import { isHandle } from '@orch/format-orch/handles';

type Contents = unknown[] | Buffer;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** One level deep. It calls no getter, whose value may not be ready. */
function contentsOf(value: object): Contents {
  if (Array.isArray(value)) return value;
  if (isBinary(value)) return bytesOf(value);
  if (value instanceof Date) return [value.getTime()];
  if (value instanceof Map) return [...value.keys(), ...value.values()];
  if (value instanceof Set) return [...value];
  const names = Object.keys(value);
  return [...names, ...names.map((name) => Object.getOwnPropertyDescriptor(value, name)?.value)];
}

function isSame(a: Contents, b: Contents): boolean {
  if (!Array.isArray(a)) return a.equals(b as Buffer);
  return a.length === b.length && a.every((item, i) => Object.is(item, b[i]));
}

/**
 * Programs may fill in a list or an object after passing it, so it is not copied. One that changes between two steps
 * is more likely a loop's variable, of which each step was meant to get another value.
 */
export class ChangeWatch {
  readonly warnings: string[] = [];
  private readonly passed = new WeakMap<object, { step: string; contents: Contents | undefined }>();

  note(step: string, { function: call, ...options }: Fields): void {
    const { args = [], items } = (call ?? {}) as { args?: unknown[]; items?: unknown };
    const pending = [...args, items, ...Object.values(options)].filter(isObject);
    let earlier: string | undefined;
    for (const value of pending) {
      const last = this.passed.get(value);
      if (isHandle(value) || last?.step === step) continue;
      const contents = contentsOf(value);
      if (Array.isArray(contents)) for (const item of contents) if (isObject(item)) pending.push(item);
      if (!last) {
        this.passed.set(value, { step, contents: Array.isArray(contents) ? [...contents] : Buffer.from(contents) });
        continue;
      }
      if (last.contents && !isSame(last.contents, contents)) {
        earlier ??= last.step;
        // Once is enough for a whole loop.
        last.contents = undefined;
      }
      last.step = step;
    }
    if (earlier !== undefined)
      this.warnings.push(
        `"${earlier}" and "${step}" are given one list or object, which changes in between. Both get its last value. To give each its own, pass a copy.`,
      );
  }
}

/** Warns of the handles within a Map or a Set, where nothing puts a value in their place. */
export function strandedIn(given: unknown): string[] {
  const warnings: string[] = [];
  const [seen, seenWithin] = [new Set<object>(), new Set<object>()];
  const pending: [unknown, string?][] = [[given]];
  for (const [value, container] of pending) {
    const visited = container ? seenWithin : seen;
    if (!isObject(value) || isBinary(value) || visited.has(value)) continue;
    visited.add(value);
    if (isHandle(value) && container) {
      const mend = 'Pass it alone, or in a list or an object.';
      warnings.push(`the handle of "${value.name}" is in a ${container}, and so is not replaced by its value. ${mend}`);
    }
    const kind = value instanceof Map ? 'Map' : value instanceof Set ? 'Set' : undefined;
    // As it will be copied. What toJSON gives may have the method too.
    const { toJSON } = value as { toJSON?: unknown };
    const copied: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
    const members = kind ? (value as Set<unknown>) : isObject(copied) ? Object.values(copied) : [];
    for (const member of members) if (isObject(member)) pending.push([member, container ?? kind]);
  }
  return warnings;
}

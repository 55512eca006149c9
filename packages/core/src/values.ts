// What a context value may be, and how values are copied and compared.

export type Fields = Record<string, unknown>;

const MAX_DEPTH = 1000;

/** A value that cannot cross between steps. The place is filled in as the copy unwinds. */
export class ValueError extends Error {
  readonly path: (string | number)[] = [];

  describe(root: string): string {
    const parts = this.path.slice(0, 8).map((part) => (typeof part === 'number' ? `[${part}]` : `.${part}`));
    return `${root}${parts.join('')} ${this.message}`;
  }
}

export function isFields(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

export function getField(fields: Fields, name: string): unknown {
  return Object.hasOwn(fields, name) ? fields[name] : undefined;
}

/** Assigns a field, treating `__proto__` as an ordinary name. */
export function setField(fields: Fields, name: string, value: unknown): void {
  if (name !== '__proto__') fields[name] = value;
  else Object.defineProperty(fields, name, { value, writable: true, enumerable: true, configurable: true });
}

export function bytesOf(value: ArrayBuffer | ArrayBufferView): Buffer {
  return ArrayBuffer.isView(value) ? Buffer.from(value.buffer, value.byteOffset, value.byteLength) : Buffer.from(value);
}

export function isBinary(value: unknown): value is ArrayBuffer | ArrayBufferView {
  return ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
}

/** A deep copy that holds only what can cross to another step. Throws ValueError for anything else. */
export function copy(value: unknown, depth = 0): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') throw cannotCross(`a ${typeof value}`);
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MAX_DEPTH) throw new ValueError(`contains itself, or is nested more than ${MAX_DEPTH} deep`);
  if (Array.isArray(value)) return copyList(value, depth + 1);
  if (isFields(value)) return copyFields(value, depth + 1);
  if (value instanceof Date) return new Date(value);
  if (value instanceof Map) return new Map(copyList([...value], depth) as [unknown, unknown][]);
  if (value instanceof Set) return new Set(copyList([...value], depth + 1));
  if (value instanceof Uint8Array) return Buffer.from(value);
  if (isBinary(value)) return structuredClone(value);
  if ('toJSON' in value && typeof value.toJSON === 'function') return copy(value.toJSON(), depth + 1);
  if (value instanceof Error) return { name: value.name, message: value.message };
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind !== 'Object' && kind !== 'Module') throw cannotCross(`a ${kind}`);
  return copyFields(value as Fields, depth + 1);
}

function cannotCross(what: string): ValueError {
  return new ValueError(`is ${what}, which cannot be passed between steps`);
}

function within(error: unknown, place: string | number): unknown {
  if (error instanceof ValueError) error.path.unshift(place);
  return error;
}

function copyList(list: unknown[], depth: number): unknown[] {
  const result: unknown[] = [];
  try {
    for (let i = 0; i < list.length; i++) result.push(copy(list[i], depth) ?? null);
  } catch (error) {
    throw within(error, result.length);
  }
  return result;
}

function copyFields(fields: Fields, depth: number): Fields {
  const result: Fields = {};
  for (const name of Object.keys(fields)) {
    try {
      const value = copy(fields[name], depth);
      if (value !== undefined) setField(result, name, value);
    } catch (error) {
      throw within(error, name);
    }
  }
  return result;
}

/** Deep equality, in which the order of fields counts. `a` must not contain itself. */
export function equal(a: unknown, b: unknown): boolean {
  if (Object.is(a, b)) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return false;
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && startsWith(b, a);
  if (isFields(a)) {
    if (!isFields(b)) return false;
    const [names, others] = [Object.keys(a), Object.keys(b)];
    return names.length === others.length && names.every((name, i) => name === others[i] && equal(a[name], b[name]));
  }
  if (a instanceof Date) return b instanceof Date && Object.is(a.getTime(), b.getTime());
  if (a instanceof Map) return b instanceof Map && equal([...a], [...b]);
  if (a instanceof Set) return b instanceof Set && equal([...a], [...b]);
  return isBinary(a) && isBinary(b) && binaryKind(a) === binaryKind(b) && bytesOf(a).equals(bytesOf(b));
}

export function binaryKind(value: ArrayBuffer | ArrayBufferView): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

export function startsWith(list: unknown[], head: unknown[]): boolean {
  if (list.length < head.length) return false;
  for (let i = 0; i < head.length; i++) if (!equal(head[i], list[i])) return false;
  return true;
}

const LIGHT = 256;
/** Objects that once had more fields than that. Counting an object's fields costs all of them. */
const wide = new WeakSet<object>();

/** Whether a value is cheap to copy. After the first time, the answer itself costs no more than the limit. */
export function isLight(value: unknown, limit = LIGHT): boolean {
  const pending = [value];
  let weight = 0;
  while (pending.length > 0 && weight <= limit) {
    const next = pending.pop();
    if (typeof next === 'string') weight += next.length >> 6;
    if (typeof next !== 'object' || next === null || next instanceof Date) continue;
    if ((!Array.isArray(next) && !isFields(next)) || wide.has(next)) return false;
    const children: unknown[] = Array.isArray(next) ? next : Object.values(next);
    if (children !== next && children.length > Math.max(limit, LIGHT)) wide.add(next);
    weight += children.length;
    if (weight <= limit) pending.push(...children);
  }
  return weight <= limit;
}

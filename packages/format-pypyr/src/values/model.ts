// Python's values, as far as a pipeline can tell them apart. An int is a bigint and a float is a number.

import { PyError } from './errors.js';
import { PyObject } from './object.js';

export type Container = Value[] | Dict | PySet;
export type Value = null | boolean | bigint | number | string | Buffer | Tuple | Container | PyObject;

/** Hears of each change to a container that Python has a twin of. A dict names the key. */
export type Watcher = (key?: Value, removed?: boolean) => void;
export const watchers = new WeakMap<Container, Watcher>();

export class Tuple {
  constructor(readonly items: readonly Value[]) {}
}

export class Dict implements Iterable<readonly [Value, Value]> {
  private readonly pairs = new Map<unknown, readonly [Value, Value]>();

  constructor(pairs: Iterable<readonly [Value, Value]> = []) {
    for (const pair of pairs) this.pairs.set(hashOf(pair[0]), pair);
  }

  static of(fields: Record<string, Value>): Dict {
    return new Dict(Object.entries(fields));
  }

  get size(): number {
    return this.pairs.size;
  }

  has(key: Value): boolean {
    return this.pairs.has(hashOf(key));
  }

  get(key: Value): Value | undefined {
    return this.pairs.get(hashOf(key))?.[1];
  }

  set(key: Value, value: Value): void {
    const hash = hashOf(key);
    this.pairs.set(hash, [this.pairs.get(hash)?.[0] ?? key, value]);
    watchers.get(this)?.(key);
  }

  delete(key: Value): void {
    if (this.pairs.delete(hashOf(key))) watchers.get(this)?.(key, true);
  }

  update(other: Iterable<readonly [Value, Value]>): void {
    for (const [key, value] of other) this.set(key, value);
  }

  keys(): Value[] {
    return Array.from(this.pairs.values(), ([key]) => key);
  }

  [Symbol.iterator](): Iterator<readonly [Value, Value]> {
    return this.pairs.values();
  }
}

export class PySet {
  private readonly members = new Map<unknown, Value>();

  constructor(items: Iterable<Value> = []) {
    this.replace(items);
  }

  get size(): number {
    return this.members.size;
  }

  has(item: Value): boolean {
    return this.members.has(hashOf(item));
  }

  add(item: Value): void {
    if (!this.has(item)) this.members.set(hashOf(item), item);
    watchers.get(this)?.();
  }

  replace(items: Iterable<Value>): void {
    this.members.clear();
    for (const item of items) this.add(item);
  }

  /** Python's order is that of a hash table. It is the same in every run only for integers. */
  items(): Value[] {
    const items = [...this.members.values()];
    if (!items.every((item) => typeof item === 'bigint')) return items;
    let slots = 8;
    while (items.length * 5 >= (slots - 1) * 3) slots *= 4;
    const slotOf = (item: bigint): number => Number(item & BigInt(slots - 1));
    return items.sort((a, b) => slotOf(a) - slotOf(b));
  }
}

/** The only way in which a list changes outside Python. */
export function extend(list: Value[], items: readonly Value[]): void {
  for (const item of [...items]) list.push(item);
  watchers.get(list)?.();
}

/** The built-in value that an object stands for, such as the number behind the spelling `0x1F`. */
export function plainOf(value: Value): Value {
  return value instanceof PyObject && value.plain !== undefined ? value.plain : value;
}

/** The same for keys that Python takes to be equal, such as 1, 1.0 and True. */
export function hashOf(given: Value): unknown {
  if (typeof given === 'string') return given;
  const key = plainOf(given);
  if (typeof key === 'boolean' || Number.isInteger(key)) return BigInt(key as number | boolean);
  if (key === null || typeof key !== 'object') return key;
  if (key instanceof Tuple) return `\0(${key.items.map((item) => `${typeof hashOf(item)} ${hashOf(item)}`)})`;
  if (Buffer.isBuffer(key)) return `\0b${key.toString('hex')}`;
  if (key instanceof PyObject) return `\0${key.identity()}`;
  throw new PyError('TypeError', `unhashable type: '${typeName(key)}'`);
}

const SCALAR_TYPES: Record<string, string> = { boolean: 'bool', bigint: 'int', number: 'float', string: 'str' };

export function typeName(value: Value): string {
  if (value === null) return 'NoneType';
  if (typeof value !== 'object') return SCALAR_TYPES[typeof value]!;
  if (value instanceof PyObject) return value.type;
  if (Array.isArray(value)) return 'list';
  if (Buffer.isBuffer(value)) return 'bytes';
  return value instanceof Dict ? 'dict' : value instanceof Tuple ? 'tuple' : 'set';
}

/** The items of a list or a tuple. */
export function sequenceOf(value: Value | undefined): readonly Value[] | undefined {
  return Array.isArray(value) ? value : value instanceof Tuple ? value.items : undefined;
}

/** A list or tuple's items, or else the value alone. */
export function oneOrMany(value: Value): readonly Value[] {
  return sequenceOf(value) ?? [value];
}

/** Python's `bool()`. A missing value is false. */
export function truthy(given: Value | undefined): boolean {
  const value = plainOf(given ?? null);
  if (value === null || typeof value !== 'object') return Boolean(value) || Number.isNaN(value);
  if (value instanceof PyObject) return value.truthy;
  if (value instanceof Dict || value instanceof PySet) return value.size > 0;
  return (value instanceof Tuple ? value.items : value).length > 0;
}

/** Python's `==`. */
export function equals(a: Value, b: Value): boolean {
  if (a === b) return true;
  if (a instanceof Dict) {
    const holds = ([key, value]: readonly [Value, Value]): boolean =>
      b instanceof Dict && b.has(key) && equals(value, b.get(key)!);
    return b instanceof Dict && a.size === b.size && [...a].every(holds);
  }
  if (a instanceof PySet) return b instanceof PySet && a.size === b.size && a.items().every((item) => b.has(item));
  const [left, right] = [sequenceOf(a), sequenceOf(b)];
  if (left && right) {
    return typeName(a) === typeName(b) && left.length === right.length && left.every((x, i) => equals(x, right[i]!));
  }
  return !left && !right && !(b instanceof Dict || b instanceof PySet) && hashOf(a) === hashOf(b);
}

/** What a collection holds directly, a dict's keys included. */
export function membersOf(value: Value): readonly Value[] {
  if (value instanceof Dict) return [...value].flat();
  return value instanceof PySet ? value.items() : (sequenceOf(value) ?? []);
}

// Drafts stand in for copies of large values. They copy only the parts that are touched, so that reading one row
// of a long list, or appending to it, does not cost the whole list.

import { copy, type Fields, getField, isFields, isLight } from './values.js';

/** Counts accesses, because code that walks a whole value is faster on a real copy. */
export interface Meter {
  accesses: number;
}

const drafts = new WeakMap<object, ListDraft | ObjectDraft>();

export function draftOf(value: unknown): ListDraft | ObjectDraft | undefined {
  return typeof value === 'object' && value !== null ? drafts.get(value) : undefined;
}

/** Something that behaves as a deep copy of `value`. */
export function lend(value: unknown, meter: Meter = { accesses: 0 }): unknown {
  if (!(Array.isArray(value) || isFields(value)) || isLight(value)) return copy(value);
  const draft = Array.isArray(value) ? new ListDraft(value, meter) : new ObjectDraft(value, meter);
  drafts.set(draft.proxy, draft);
  return draft.proxy;
}

/** console.log looks past a proxy at its target, so the target has to say what to show. */
function printable<T extends object>(target: T): T {
  return Object.defineProperty(target, Symbol.for('nodejs.util.inspect.custom'), {
    configurable: true,
    value(this: object): unknown {
      return Array.isArray(this) ? [...this] : { ...this };
    },
  });
}

function dataProperty(value: unknown): PropertyDescriptor {
  return { value, writable: true, enumerable: true, configurable: true };
}

/** A frozen or sealed proxy has to agree with its target, which from then on holds the same entries. */
function closeWith(target: object, entries: () => Iterable<[PropertyKey, unknown]>): boolean {
  if (!Object.isExtensible(target)) return true;
  for (const name of Object.getOwnPropertySymbols(target)) Reflect.deleteProperty(target, name);
  for (const [name, value] of entries()) Object.defineProperty(target, name, dataProperty(value));
  return Reflect.preventExtensions(target);
}

/** The fields of an object that exists only as a proxy. */
export interface FieldSource {
  get(name: string): unknown;
  has(name: string): boolean;
  set(name: string, value: unknown): void;
  delete(name: string): void;
  keys(): string[];
}

export function objectOver(source: FieldSource): Fields {
  return new Proxy<Fields>(printable({}), {
    get(_, name) {
      if (typeof name === 'symbol') return undefined;
      const value = source.get(name);
      return value === undefined && name !== '__proto__' ? Reflect.get(Object.prototype, name) : value;
    },
    has: (_, name) => typeof name === 'string' && source.has(name),
    ownKeys: (target) => (Object.isExtensible(target) ? source.keys() : Reflect.ownKeys(target)),
    // Listing keys asks for every descriptor, and must not fetch every value.
    getOwnPropertyDescriptor(target, name) {
      if (!Object.isExtensible(target)) return Reflect.getOwnPropertyDescriptor(target, name);
      if (typeof name === 'symbol' || !source.has(name)) return undefined;
      const set = (value: unknown): void => source.set(name, value);
      return { get: () => source.get(name), set, enumerable: true, configurable: true };
    },
    set(target, name, value) {
      if (!Object.isExtensible(target) && !Reflect.set(target, name, value)) return false;
      if (typeof name === 'string') source.set(name, value);
      return true;
    },
    defineProperty(target, name, descriptor) {
      if (!Object.isExtensible(target) && !Reflect.defineProperty(target, name, descriptor)) return false;
      if (typeof name === 'string' && 'value' in descriptor) source.set(name, descriptor.value);
      return true;
    },
    deleteProperty(target, name) {
      if (!Object.isExtensible(target) && !Reflect.deleteProperty(target, name)) return false;
      if (typeof name === 'string') source.delete(name);
      return true;
    },
    preventExtensions: (target) => closeWith(target, () => source.keys().map((name) => [name, source.get(name)])),
  });
}

export class ObjectDraft implements FieldSource {
  readonly kind = 'object';
  readonly touched = new Map<string, unknown>();
  readonly removed = new Set<string>();
  readonly proxy: Fields = objectOver(this);

  constructor(
    readonly base: Fields,
    private readonly meter: Meter,
  ) {}

  get(name: string): unknown {
    this.meter.accesses++;
    if (this.touched.has(name) || this.removed.has(name)) return this.touched.get(name);
    const value = getField(this.base, name);
    if (typeof value !== 'object' || value === null) return value;
    this.touched.set(name, lend(value, this.meter));
    return this.touched.get(name);
  }

  has(name: string): boolean {
    this.meter.accesses++;
    return this.touched.has(name) || this.inherits(name);
  }

  set(name: string, value: unknown): void {
    this.touched.set(name, value);
  }

  delete(name: string): void {
    this.touched.delete(name);
    this.removed.add(name);
  }

  keys(): string[] {
    const kept = Object.keys(this.base).filter((name) => !this.removed.has(name));
    const added = [...this.touched.keys()].filter((name) => !this.inherits(name));
    // Through a real object, which puts numeric names first.
    return added.length > 0 ? Object.keys(Object.fromEntries([...kept, ...added].map((name) => [name, 0]))) : kept;
  }

  private inherits(name: string): boolean {
    return Object.hasOwn(this.base, name) && !this.removed.has(name);
  }
}

function indexOf(name: string | symbol): number | undefined {
  if (typeof name === 'symbol') return undefined;
  const index = Number(name);
  return Number.isInteger(index) && index >= 0 && name !== '' ? index : undefined;
}

export class ListDraft {
  readonly kind = 'list';
  readonly touched = new Map<number, unknown>();
  readonly proxy: unknown[];
  /** How many of the base's items have never been cut off. */
  intact: number;
  private length: number;

  constructor(
    readonly base: unknown[],
    private readonly meter: Meter,
  ) {
    this.length = this.intact = base.length;
    this.proxy = new Proxy<unknown[]>(printable([]), {
      get: (_, name) => this.get(name),
      set: (target, name, value) =>
        (Object.isExtensible(target) || Reflect.set(target, name, value)) && this.set(name, value),
      defineProperty: (target, name, descriptor) =>
        (Object.isExtensible(target) || Reflect.defineProperty(target, name, descriptor)) &&
        (!('value' in descriptor) || this.set(name, descriptor.value)),
      deleteProperty: (_, name) => this.set(name, undefined),
      preventExtensions: (target) => closeWith(target, () => this.proxy.entries()),
      has: (target, name) => (indexOf(name) ?? this.length) < this.length || name in target,
      ownKeys: () => [...Array.from({ length: this.length }, (_, i) => String(i)), 'length'],
      getOwnPropertyDescriptor: (target, name) => {
        if (!Object.isExtensible(target)) return Reflect.getOwnPropertyDescriptor(target, name);
        if (name === 'length') return { value: this.length, writable: true };
        return (indexOf(name) ?? this.length) < this.length ? dataProperty(this.get(name)) : undefined;
      },
    });
  }

  private get(name: string | symbol): unknown {
    if (name === 'length') return this.length;
    const index = indexOf(name);
    if (index === undefined) return Reflect.get(Array.prototype, name);
    this.meter.accesses++;
    if (index >= this.intact || this.touched.has(index)) return this.touched.get(index);
    const item = this.base[index];
    if (typeof item !== 'object' || item === null) return item;
    this.touched.set(index, lend(item, this.meter));
    return this.touched.get(index);
  }

  private set(name: string | symbol, value: unknown): boolean {
    const index = indexOf(name);
    if (index !== undefined) {
      this.touched.set(index, value);
      this.length = Math.max(this.length, index + 1);
    } else if (name === 'length') {
      for (let i = Number(value); i < this.length; i++) this.touched.delete(i);
      this.length = Number(value);
      this.intact = Math.min(this.intact, this.length);
    }
    return true;
  }
}

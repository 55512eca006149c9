// Keeps lists, dicts and sets the same here and in Python. One that crosses gets a number and a twin on the other
// side, so it keeps its identity, and after that only its changes cross. The other half is pypyr/_bridge/heap.py.
// Python has to search for its changes. It searches large data only when asked, by `Context.refresh`.

import { Context } from '../run/context.js';
import type { Runtime } from '../run/runtime.js';
import { Moment } from '../values/dates.js';
import {
  type Container,
  Dict,
  hashOf,
  membersOf,
  PySet,
  plainOf,
  Tuple,
  type Value,
  watchers,
} from '../values/model.js';
import { CommandResult, ErrorObject, Tagged } from '../values/objects.js';
import { floatRepr } from '../values/repr.js';
import { Remote, type RemoteFacts } from './remote.js';

/** JSON. A list is a kind followed by its parts, and a dict's members alternate between keys and values. */
export type Wire = null | boolean | number | string | unknown[];
/** A container's number, the keys that it lost or the length that it kept, and its further members. */
export type Patch = [id: number, removal: Wire[] | number, members: Wire[]];

interface Twin {
  id: number;
  /** Of a list: how many of its items Python has. */
  length: number;
  /** Of a dict: by hash, the keys that were assigned or deleted since Python last heard. */
  touched: Map<unknown, { key: Value; removed: boolean }>;
}

export class Heap {
  private readonly twins = new Map<Container, Twin>();
  private readonly containers = new Map<number, Container>();
  private readonly changed = new Set<Container>();
  /** Those that are a subclass in Python, such as a defaultdict, and so have their own text, items and attributes. */
  readonly subclassed = new WeakSet<object>();
  /** Python's objects that nothing here refers to any more. */
  readonly released: number[] = [];
  private readonly registry = new FinalizationRegistry<number>((id) => this.released.push(id));
  /** Python's numbers are negative. */
  private lastId = 0;

  constructor(private readonly runtime: Runtime) {}

  encode(given: Value): Wire {
    if (given instanceof Remote) return ['object', given.id];
    const value = plainOf(given);
    if (typeof value === 'bigint')
      return Number.isSafeInteger(Number(value)) ? Number(value) : ['int', value.toString(16)];
    if (typeof value === 'number') return ['float', floatRepr(value)];
    if (value === null || typeof value !== 'object') return value;
    if (Buffer.isBuffer(value)) return ['bytes', value.toString('base64')];
    if (value instanceof Tuple) return ['tuple', this.encodeAll(value.items)];
    if (value instanceof Moment) return ['moment', value.type, value.iso()];
    if (value instanceof Tagged) return ['tag', value.tag, this.encode(value.value)];
    if (value instanceof CommandResult) return ['result', this.encodeAll(Object.values(value.fields))];
    if (value instanceof ErrorObject) {
      const { name, message, details } = value.error;
      return ['error', name, message, this.encodeAll(value.args), this.encode(Dict.of(details.attributes ?? {}))];
    }
    return this.encodeContainer(value as Container);
  }

  decode(wire: Wire): Value {
    if (typeof wire === 'number') return BigInt(wire);
    if (!Array.isArray(wire)) return wire;
    const [kind, first, second, third] = wire as [string, never, never, never];
    switch (kind) {
      case 'int':
        return (first as string).startsWith('-') ? -BigInt((first as string).slice(1)) : BigInt(first);
      case 'float':
        return Number((first as string).replace('inf', 'Infinity'));
      case 'bytes':
        return Buffer.from(first, 'base64');
      case 'tuple':
        return new Tuple(this.decodeAll(first));
      case 'moment':
        return Moment.parse(first);
      case 'tag':
        return new Tagged(first, this.decode(second));
      case 'result': {
        const [cmd = null, returncode, stdout = null, stderr = null] = this.decodeAll(first);
        return new CommandResult({ cmd, returncode: returncode as bigint, stdout, stderr });
      }
      case 'object':
        return this.decodeRemote(first, second, third);
      case 'ref':
        return this.containers.get(first)!;
      default:
        return this.decodeContainer(kind, first, second, third);
    }
  }

  /** What has changed here since the last call. */
  takePatches(): Patch[] {
    const patches = [...this.changed].map((container) => this.patchOf(container));
    this.changed.clear();
    return patches;
  }

  applyPatches(patches: readonly Patch[]): void {
    for (const [id, removal, members] of patches) {
      const container = this.containers.get(id)!;
      // Python knows of these changes already.
      watchers.delete(container);
      if (Array.isArray(container)) container.length = Math.min(container.length, removal as number);
      else if (container instanceof Dict) for (const key of this.decodeAll(removal as Wire[])) container.delete(key);
      this.fill(container, members);
    }
  }

  /** Python can no longer reach these from any context. */
  forget(ids: readonly number[]): void {
    for (const id of ids) {
      const container = this.containers.get(id)!;
      watchers.delete(container);
      this.containers.delete(id);
      this.twins.delete(container);
      this.changed.delete(container);
    }
  }

  private encodeAll(values: readonly Value[]): Wire[] {
    return values.map((value) => this.encode(value));
  }

  private decodeAll(wires: readonly Wire[]): Value[] {
    return wires.map((wire) => this.decode(wire));
  }

  private encodeContainer(container: Container): Wire {
    const known = this.twins.get(container);
    if (known) return ['ref', known.id];
    const id = ++this.lastId;
    this.register(id, container);
    this.watch(container);
    const kind = Array.isArray(container) ? 'list' : container instanceof PySet ? 'set' : 'dict';
    return [container instanceof Context ? 'context' : kind, id, this.encodeAll(membersOf(container))];
  }

  private decodeContainer(kind: string, id: number, members: Wire[], isSubclass: boolean): Container {
    const makers: Record<string, () => Container> = {
      list: () => [],
      set: () => new PySet(),
      dict: () => new Dict(),
      context: () => new Context(this.runtime),
    };
    const container = makers[kind]!();
    if (isSubclass) this.subclassed.add(container);
    this.register(id, container);
    this.fill(container, members);
    return container;
  }

  private decodeRemote(id: number, facts: RemoteFacts, plain: Wire | undefined): Remote {
    const remote = new Remote(id, facts, plain === undefined ? undefined : this.decode(plain));
    this.registry.register(remote, id);
    return remote;
  }

  private fill(container: Container, members: readonly Wire[]): void {
    const values = this.decodeAll(members);
    if (container instanceof PySet) container.replace(values);
    else if (Array.isArray(container)) for (const value of values) container.push(value);
    else for (let i = 0; i < values.length; i += 2) container.set(values[i]!, values[i + 1]!);
    this.watch(container);
  }

  private register(id: number, container: Container): void {
    this.twins.set(container, { id, length: 0, touched: new Map() });
    this.containers.set(id, container);
  }

  /** From now on. Python has the container as it stands. */
  private watch(container: Container): void {
    const twin = this.twins.get(container)!;
    if (Array.isArray(container)) twin.length = container.length;
    watchers.set(container, (key, removed = false) => {
      this.changed.add(container);
      if (key !== undefined && (removed || !twin.touched.has(hashOf(key))))
        twin.touched.set(hashOf(key), { key, removed });
    });
  }

  private patchOf(container: Container): Patch {
    const twin = this.twins.get(container)!;
    const { id, length, touched } = twin;
    if (container instanceof PySet) return [id, 0, this.encodeAll(container.items())];
    if (Array.isArray(container)) {
      twin.length = container.length;
      return [id, length, this.encodeAll(container.slice(length))];
    }
    const removed = [...touched.values()].flatMap(({ key, removed }) => (removed ? [key] : []));
    const assigned = [...container].filter(([key]) => touched.has(hashOf(key)));
    touched.clear();
    return [id, this.encodeAll(removed), this.encodeAll(assigned.flat())];
  }
}

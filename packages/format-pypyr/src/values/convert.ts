// Between Python's values and orch's own, which reports, native pipelines and TypeScript steps use.

import { equal, type Fields, getField, isFields } from '@orch/core';
import { Dict, PySet, plainOf, sequenceOf, type Value } from './model.js';
import { PyObject } from './object.js';
import { CommandResult } from './objects.js';
import { str } from './repr.js';

/** Keys and unusual objects become text, and so does a collection where it appears inside itself. */
export function toNative(given: Value, open = new Set<Value>()): unknown {
  const value = given instanceof CommandResult ? Dict.of(given.fields) : plainOf(given);
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (value === null || typeof value !== 'object' || Buffer.isBuffer(value)) return value;
  if (value instanceof PyObject || open.has(value)) return str(value);
  const convert = (item: Value): unknown => toNative(item, open);
  open.add(value);
  let native: unknown;
  if (value instanceof Dict) native = Object.fromEntries([...value].map(([key, item]) => [str(key), convert(item)]));
  else native = value instanceof PySet ? new Set(value.items().map(convert)) : sequenceOf(value)!.map(convert);
  open.delete(value);
  return native;
}

/** Whatever is unchanged since `toNative(before)` keeps its type, so that 2.0 does not come back as 2. */
function fromNative(native: unknown, before?: Value): Value {
  if (before !== undefined && equal(toNative(before), native)) return before;
  if (native === undefined || native === null) return null;
  if (typeof native === 'number') return Number.isSafeInteger(native) ? BigInt(native) : native;
  if (typeof native !== 'object') return native as Value;
  if (Array.isArray(native)) return native.map((item, i) => fromNative(item, sequenceOf(before)?.[i]));
  if (isFields(native)) return dictFrom(native, before instanceof Dict ? before : new Dict());
  if (native instanceof Map) return new Dict([...native].map(([key, item]) => [fromNative(key), fromNative(item)]));
  if (native instanceof Set) return new PySet([...native].map((item) => fromNative(item)));
  if (native instanceof Date) return native.toISOString();
  return ArrayBuffer.isView(native)
    ? Buffer.from(native.buffer, native.byteOffset, native.byteLength)
    : Buffer.from(native as ArrayBuffer);
}

export function dictFrom(fields: Fields, before = new Dict()): Dict {
  const keys = new Map(before.keys().map((key) => [str(key), key]));
  const names = new Set([...[...keys.keys()].filter((name) => Object.hasOwn(fields, name)), ...Object.keys(fields)]);
  const dict = new Dict();
  for (const name of names) {
    const key = keys.get(name) ?? name;
    dict.set(key, fromNative(getField(fields, name), before.get(key)));
  }
  return dict;
}

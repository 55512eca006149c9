// Python's indexing, attributes, iteration and conversion to numbers.

import { PyError, typeError, valueError } from './errors.js';
import { Dict, PySet, plainOf, sequenceOf, typeName, type Value } from './model.js';
import { PyObject } from './object.js';
import { CommandResult } from './objects.js';
import { repr } from './repr.js';

export function keyError(key: Value): PyError {
  return new PyError('KeyError', repr(key), { args: [key] });
}

export function noAttribute(value: Value, name: string): PyError {
  return new PyError('AttributeError', `'${typeName(value)}' object has no attribute '${name}'`);
}

export function attributeOf(value: Value, name: string): Value {
  const object = plainOf(value);
  const found = object instanceof PyObject ? object.attribute(name) : undefined;
  if (found === undefined) throw noAttribute(value, name);
  return found;
}

export function itemOf(value: Value, key: string | bigint): Value {
  if (value instanceof Dict || value instanceof CommandResult) {
    const found = value instanceof Dict ? value.get(key) : value.attribute(String(key));
    if (found === undefined) throw keyError(key);
    return found;
  }
  const items = orderedItemsOf(value);
  const kind = typeof value === 'string' ? 'string' : typeName(value);
  if (!items) throw typeError(`'${kind}' object is not subscriptable`);
  if (typeof key === 'string') throw typeError(`${kind} indices must be integers or slices, not str`);
  if (key >= items.length) throw new PyError('IndexError', `${kind} index out of range`);
  return items[Number(key)]!;
}

function orderedItemsOf(value: Value): readonly Value[] | undefined {
  if (typeof value === 'string') return [...value];
  return Buffer.isBuffer(value) ? Array.from(value, (byte) => BigInt(byte)) : sequenceOf(value);
}

/** A list is given as it is, so that a loop over it sees what is added meanwhile. */
export function itemsOf(value: Value): readonly Value[] {
  const items = value instanceof Dict ? value.keys() : value instanceof PySet ? value.items() : orderedItemsOf(value);
  if (!items) throw typeError(`'${typeName(value)}' object is not iterable`);
  return items;
}

export function asDict(value: Value): Dict {
  if (value instanceof Dict) return value;
  throw noAttribute(value, 'items');
}

export function asText(value: Value): string {
  const text = plainOf(value);
  if (typeof text === 'string') return text;
  throw typeError(`str expected, not ${typeName(value)}`);
}

/** Python's `float()`. */
export function asFloat(given: Value): number {
  const value = plainOf(given);
  if (typeof value === 'object') {
    throw typeError(`float() argument must be a string or a real number, not '${typeName(value)}'`);
  }
  if (typeof value === 'string' && !/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(value.trim())) {
    throw valueError(`could not convert string to float: ${repr(value)}`);
  }
  return Number(value);
}

/** Python's `int()`. */
export function asInt(value: Value): number {
  if (typeof value === 'string' && !/^[-+]?\d+$/.test(value.trim())) {
    throw valueError(`invalid literal for int() with base 10: ${repr(value)}`);
  }
  return Math.trunc(asFloat(value));
}

// How expressions convert and compare their values, which are YAML's data.

import { fromJson, isFields, toJson } from '@orch/core';
import { asValue, type Data, Spelled } from '@orch/source';

/** The most that one expression or one variable may grow to. */
export const MAX_TEXT = 16 << 20;

const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const VERSION = /^\d+(\.\d+){1,3}$/;

export function isCollection(data: Data): data is Data[] | Map<string, Data> {
  return Array.isArray(data) || data instanceof Map;
}

export function unspelled(data: Data): Exclude<Data, Spelled> {
  return data instanceof Spelled ? data.value : data;
}

/** A value as it reads inside text. */
export function printed(data: Data): string {
  const value = unspelled(data);
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  return spelled(data);
}

/** A value that stands alone where text is expected, such as a variable's. */
export function spelled(data: Data): string {
  if (unspelled(data) === null) return '';
  if (data instanceof Spelled) return data.text;
  return isCollection(data) ? jsonOf(data) : String(data);
}

export function jsonOf(data: Data): string {
  return toJson(asValue(data));
}

export function dataOf(value: unknown): Data {
  if (Array.isArray(value)) return value.map(dataOf);
  if (isFields(value)) return new Map(Object.entries(value).map(([key, item]) => [key, dataOf(item)]));
  if (value === undefined || value === null) return null;
  return typeof value === 'object' ? dataOf(fromJson(toJson(value))) : (value as Data);
}

/** Undefined unless the text is JSON. */
export function parseJson(text: string): Data | undefined {
  try {
    return dataOf(fromJson(text));
  } catch {
    return undefined;
  }
}

export function isTrue(data: Data): boolean {
  const value = unspelled(data);
  return typeof value === 'string' ? !/^(|0|false)$/i.test(value) : Boolean(value);
}

/** Undefined unless it is a number, or text that spells one. */
export function numberOf(data: Data): number | undefined {
  const value = unspelled(data);
  if (typeof value === 'number' || typeof value === 'bigint') return Number(value);
  return typeof value === 'string' && NUMBER.test(value.trim()) ? Number(value) : undefined;
}

function coerced(data: Data): number | undefined {
  const value = unspelled(data);
  return value === null || value === '' || typeof value === 'boolean' ? Number(value) : numberOf(value);
}

export function folded(data: Data): string {
  return printed(data).toLowerCase();
}

export function areEqual(a: Data, b: Data): boolean {
  if (typeof a === 'string' && typeof b === 'string') return folded(a) === folded(b);
  const [x, y] = [coerced(a), coerced(b)];
  return x !== undefined && y !== undefined ? x === y : folded(a) === folded(b);
}

/** Below 0 if `a` is the lesser. Numbers are tried first, then versions, then text. */
export function compare(a: Data, b: Data): number {
  const [x, y] = [coerced(a), coerced(b)];
  if (x !== undefined && y !== undefined) return x - y;
  const [left, right] = [folded(a), folded(b)];
  if (VERSION.test(left) && VERSION.test(right)) return compareVersions(left.split('.'), right.split('.'));
  return left < right ? -1 : Number(left > right);
}

function compareVersions(a: string[], b: string[]): number {
  const differences = [0, 1, 2, 3].map((part) => Number(a[part] ?? 0) - Number(b[part] ?? 0));
  return differences.find((difference) => difference !== 0) ?? 0;
}

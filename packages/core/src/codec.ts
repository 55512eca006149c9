// Two ways to write values as JSON: a lossless one for journals and pipes, and a plain one for people.

import { binaryKind, bytesOf, type Fields, isBinary, isFields, setField } from './values.js';

const TAG = '$orch';
const BINARY_KINDS = [
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  DataView,
] as (new (
  buffer: ArrayBuffer,
) => ArrayBufferView)[];

/** One line of JSON from which `decode` gets the value back exactly. */
export function encode(value: unknown): string {
  return JSON.stringify(tag(value) ?? null);
}

export function decode(text: string): unknown {
  const parsed: unknown = JSON.parse(text);
  return text.includes(TAG) ? untag(parsed) : parsed;
}

/** Returns the value itself wherever JSON holds it as it is, so that the common case copies nothing. */
function tag(value: unknown): unknown {
  if (typeof value === 'bigint') return tagged('bigint', String(value));
  if (typeof value === 'number' && !Number.isFinite(value)) return tagged('number', String(value));
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) {
    let result = value;
    for (let i = 0; i < value.length; i++) {
      const item = tag(value[i]);
      if (item === value[i]) continue;
      if (result === value) result = [...value];
      result[i] = item;
    }
    return result;
  }
  if (isFields(value)) {
    if (TAG in value) return tagged('fields', tag(Object.entries(value)));
    let result = value;
    for (const name in value) {
      const field = tag(value[name]);
      if (field === value[name]) continue;
      if (result === value) result = { ...value };
      setField(result, name, field);
    }
    return result;
  }
  if (value instanceof Date) return tagged('date', tag(value.getTime()));
  if (value instanceof Map) return tagged('map', tag([...value]));
  if (value instanceof Set) return tagged('set', tag([...value]));
  return isBinary(value) ? tagged(binaryKind(value), bytesOf(value).toString('base64')) : value;
}

function tagged(kind: string, value: unknown): Fields {
  return { [TAG]: kind, value };
}

function untag(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(untag);
  if (!isFields(value)) return value;
  if (TAG in value) return revive(value[TAG], untag(value.value));
  for (const name in value) setField(value, name, untag(value[name]));
  return value;
}

function revive(kind: unknown, value: unknown): unknown {
  if (kind === 'bigint') return BigInt(value as string);
  if (kind === 'number') return Number(value);
  if (kind === 'date') return new Date(value as number);
  if (kind === 'fields') return Object.fromEntries(value as [string, unknown][]);
  if (kind === 'map') return new Map(value as [unknown, unknown][]);
  if (kind === 'set') return new Set(value as unknown[]);
  const bytes = Buffer.from(value as string, 'base64');
  if (kind === 'Uint8Array') return bytes;
  const { buffer } = new Uint8Array(bytes);
  const View = BINARY_KINDS.find(({ name }) => name === kind);
  return View ? new View(buffer) : buffer;
}

/** Plain JSON: a Date is an ISO string, a Map an object, a Set a list, a BigInt digits and binary data base64. */
export function toJson(value: unknown, indent?: number): string {
  // JSON.stringify cannot write bare digits for a BigInt, so they go out as marked strings first.
  const mark = `bigint-${Math.random()}:`;
  let marked = false;
  function plain(this: Fields, name: string, converted: unknown): unknown {
    if (typeof converted === 'bigint') {
      marked = true;
      return mark + converted;
    }
    const original = this[name];
    if (isBinary(original)) return bytesOf(original).toString('base64');
    if (converted instanceof Set) return [...converted];
    if (converted instanceof Map) return Object.fromEntries([...converted].map(([key, item]) => [toText(key), item]));
    return converted;
  }
  const text = JSON.stringify(value ?? null, plain, indent);
  return marked ? text.replace(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1') : text;
}

/** A value as it reads inside text: scalars as they are, null as nothing, and collections as JSON. */
export function toText(value: unknown): string {
  if (value === null || value === undefined) return '';
  if (typeof value !== 'object') return String(value);
  const json = toJson(value);
  return json.startsWith('"') ? (JSON.parse(json) as string) : json;
}

const LONG_INTEGER = /[\s:,[-]\d{16,}\s*[,\]}]/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** JSON.parse, except that an integer too large for a double is read as a BigInt. */
export function fromJson(text: string): unknown {
  const parsed: unknown = JSON.parse(text);
  if (!LONG_INTEGER.test(typeof parsed === 'number' ? `[${text}]` : text)) return parsed;
  const mark = `bigint-${Math.random()}:`;
  let marked = false;
  const quoted = text.replace(STRING_OR_NUMBER, (token) => {
    if (token.length < 16 || !/^-?\d+$/.test(token) || Number.isSafeInteger(Number(token))) return token;
    marked = true;
    return `"${mark}${token}"`;
  });
  if (!marked) return parsed;
  return JSON.parse(quoted, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}

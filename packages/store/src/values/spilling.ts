// Moves the large parts of a journal's line or a cache entry to files of their own, and brings them back. A saved
// result would otherwise be written twice, within one string, whose length is limited.

import crypto from 'node:crypto';
import fs from 'node:fs';
import { decode, encode, type Fields, isFields } from '@orch/core';
import { digest, writeFully } from '@orch/files';
import type { ValueFiles } from './value-files.js';

export const SPILLED = 'orch:spilled';

/** The fields that hold users' data. */
const DATA = ['result', 'native', 'changes', 'args'];
const LARGE_BYTES = 1 << 20;
const MEMBER_BYTES = 8;
/** A list or an object with no more members may stay in the line, around its large ones. */
const FEW = 64;
const NEWLINE = 10;

/** Values never change once a step has ended. */
const known = new WeakMap<object, string>();

/** About the length of its JSON. The answer costs no more than the limit. */
function sizeOf(value: unknown, limit = LARGE_BYTES): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null) return 0;
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return value.byteLength;
  let size = 0;
  for (const member of Symbol.iterator in value ? (value as Iterable<unknown>) : Object.values(value)) {
    size += MEMBER_BYTES + sizeOf(member, limit - size);
    if (size > limit) break;
  }
  return size;
}

const isLarge = (value: unknown): boolean => sizeOf(value) > LARGE_BYTES;

/** A list has a line for each run of its items. Anything else has one, in a list of its own. */
function* linesOf(value: unknown): Generator<string> {
  yield Array.isArray(value) ? 'list' : 'value';
  const items = Array.isArray(value) ? value : [value];
  for (let from = 0, to = 0; from < items.length; from = to) {
    for (let size = 0; to < items.length && size < LARGE_BYTES; to++) size += MEMBER_BYTES + sizeOf(items[to]);
    yield encode(items.slice(from, to));
  }
}

function write(value: unknown, files: ValueFiles): string {
  const temporary = files.temporary();
  const [fd, hashing] = [fs.openSync(temporary, 'w'), crypto.createHash('sha256')];
  try {
    for (const line of linesOf(value)) {
      const bytes = Buffer.from(`${line}\n`);
      hashing.update(bytes);
      writeFully(fd, bytes);
    }
    const hash = hashing.digest('hex').slice(0, digest('').length);
    files.add(temporary, hash);
    return hash;
  } finally {
    fs.closeSync(fd);
    fs.rmSync(temporary, { force: true });
  }
}

function read(hash: string, files: ValueFiles): unknown {
  const bytes = fs.readFileSync(files.file(hash));
  if (digest(bytes) !== hash) throw new Error(`${files.file(hash)} is damaged`);
  const items: unknown[] = [];
  const first = bytes.indexOf(NEWLINE);
  for (let at = first + 1, end = bytes.indexOf(NEWLINE, at); end >= 0; at = end + 1, end = bytes.indexOf(NEWLINE, at)) {
    for (const item of decode(bytes.toString('utf8', at, end)) as unknown[]) items.push(item);
  }
  return bytes.toString('utf8', 0, first) === 'list' ? items : items[0];
}

function membersOf(value: unknown): unknown[] | undefined {
  const members = Array.isArray(value) ? value : isFields(value) ? Object.values(value) : undefined;
  return members && members.length <= FEW ? members : undefined;
}

function mapMembers(value: unknown, change: (member: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map(change);
  return Object.fromEntries(Object.entries(value as Fields).map(([name, member]) => [name, change(member)]));
}

function mapData<T extends object>(record: T, change: (value: unknown) => unknown): T {
  let result = record;
  for (const name of DATA) {
    const value = (record as Fields)[name];
    const changed = value && change(value);
    if (!Object.is(changed, value)) result = { ...result, [name]: changed };
  }
  return result;
}

/** Adds the digests of the files to `hashes`. Throws if they cannot be written. */
export function spill<T extends object>(record: T, files: () => ValueFiles, hashes?: Set<string>): T {
  const spillValue = (value: unknown): unknown => {
    if (!isLarge(value)) return value;
    const members = membersOf(value);
    if (members?.some(isLarge) && !isLarge(members.filter((each) => !isLarge(each))))
      return mapMembers(value, spillValue);
    const isObject = typeof value === 'object' && value !== null;
    let hash = isObject ? known.get(value) : undefined;
    if (!hash || !files().has(hash)) hash = write(value, files());
    if (isObject) known.set(value, hash);
    hashes?.add(hash);
    return { [SPILLED]: hash };
  };
  return mapData(record, spillValue);
}

/** `loaded` lets records share what they have in common. Throws if a file is missing or damaged. */
export function unspill<T extends object>(record: T, files: ValueFiles, loaded = new Map<string, unknown>()): T {
  const unspillValue = (value: unknown): unknown => {
    const hash = isFields(value) ? value[SPILLED] : undefined;
    if (typeof hash !== 'string') return membersOf(value) ? mapMembers(value, unspillValue) : value;
    if (!loaded.has(hash)) loaded.set(hash, read(hash, files));
    const whole = loaded.get(hash);
    if (typeof whole === 'object' && whole !== null) known.set(whole, hash);
    return whole;
  };
  return mapData(record, unspillValue);
}

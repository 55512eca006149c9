// A large Python value stays in a file that is named by its digest. Wherever the value would be, in a result, the
// context or an argument, there is a reference, which is plain data and so crosses and is hashed like any other.

import type { Patch } from './patch.js';
import { type Fields, isFields, setField } from './values.js';
import type { ModuleWork } from './work.js';

export const STORED = 'orch:stored';

export interface Stored {
  /** The digest of its pickle. */
  [STORED]: string;
  type: string;
  bytes: number;
  /** Its nearest JSON, where that is short. */
  plain?: unknown;
  /** Later changes, which wait until the value is loaded. */
  patches?: Patch[];
  /** Only the part under these keys is meant. */
  path?: string[];
}

/** The stored values of one run. */
export interface StoredValues {
  /** Until there is one, no data needs to be searched. */
  readonly any: boolean;
  /** Where Python finds and puts their files. */
  readonly folder: string;
  /** Takes over those that a step has made, or that it got from an earlier run. */
  keep(data: unknown, maker: ModuleWork): Promise<void> | undefined;
  /** Puts the nearest JSON in place of each reference. Throws StepFailure. */
  open<T>(data: T): T;
}

export function isStored(value: unknown): value is Stored {
  return typeof value === 'object' && value !== null && STORED in value;
}

/** Returns the data itself if it holds no reference. */
export function replaceStored(data: unknown, replace: (stored: Stored) => unknown): unknown {
  if (typeof data !== 'object' || data === null) return data;
  if (isStored(data)) return replace(data);
  if (Array.isArray(data)) {
    let result = data;
    for (let i = 0; i < data.length; i++) {
      const item = replaceStored(data[i], replace);
      if (Object.is(item, data[i])) continue;
      if (result === data) result = [...data];
      result[i] = item;
    }
    return result;
  }
  if (!isFields(data)) return data;
  let result: Fields = data;
  for (const name in data) {
    const field = replaceStored(data[name], replace);
    if (Object.is(field, data[name])) continue;
    if (result === data) result = { ...data };
    setField(result, name, field);
  }
  return result;
}

export function storedIn(data: unknown): Stored[] {
  const found = new Map<string, Stored>();
  const note = (stored: Stored): Stored => {
    found.set(stored[STORED], stored);
    replaceStored(stored.patches, note);
    return stored;
  };
  replaceStored(data, note);
  return [...found.values()];
}

/** What reports show in place of the value. */
export function describeStored({ type, bytes }: Stored): string {
  return `<${type} of ${(bytes / 1e6).toFixed(1)} MB>`;
}

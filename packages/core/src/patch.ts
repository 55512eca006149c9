// A step's change to one context value, in a form that merges with other steps' changes.

import { draftOf, type ListDraft, type ObjectDraft } from './draft.js';
import { isStored } from './stored.js';
import { copy, equal, type Fields, getField, isFields, setField, startsWith, ValueError } from './values.js';

/**
 * `native` is the same data in its own language's form, for later steps in that language. For an `append` of one item
 * it is that item's, and for `fields` it is whatever the names leave out.
 */
export type Patch =
  | { op: 'set'; value: unknown; native?: string }
  | { op: 'delete' }
  | { op: 'append'; items: unknown[]; native?: string }
  | { op: 'fields'; fields: [string, Patch][]; order?: string[]; native?: string };

export interface Change {
  key: string;
  patch: Patch;
  /** Whether the step read the key first. */
  read: boolean;
}

/** The patch that turns `before` into `after`, if they differ. Undefined stands for a missing value. */
export function diff(before: unknown, after: unknown): Patch | undefined {
  if (after === undefined) return before === undefined ? undefined : { op: 'delete' };
  const draft = draftOf(after);
  if (draft && draft.base === before) return draft.kind === 'list' ? diffListDraft(draft) : diffObjectDraft(draft);
  if (before === undefined) return fromEmpty(copy(after));
  if (Array.isArray(before) && Array.isArray(after) && startsWith(after, before)) {
    return appended(after.slice(before.length));
  }
  if (isFields(before) && isFields(after)) return diffObjects(before, after);
  return equal(before, after) ? undefined : { op: 'set', value: copy(after) };
}

/** A missing value counts as empty, so that two steps which each start the same list both keep their items. */
function fromEmpty(value: unknown): Patch {
  if (Array.isArray(value)) return { op: 'append', items: value };
  if (!isFields(value)) return { op: 'set', value };
  return { op: 'fields', fields: Object.keys(value).map((name) => [name, fromEmpty(value[name])]) };
}

function appended(items: unknown[]): Patch | undefined {
  return items.length > 0 ? { op: 'append', items: copy(items) as unknown[] } : undefined;
}

function diffFields(before: Fields, names: Iterable<string>, after: (name: string) => unknown): [string, Patch][] {
  const fields: [string, Patch][] = [];
  for (const name of names) {
    try {
      const patch = diff(getField(before, name), after(name));
      if (patch) fields.push([name, patch]);
    } catch (error) {
      if (error instanceof ValueError) error.path.unshift(name);
      throw error;
    }
  }
  return fields;
}

function diffObjects(before: Fields, after: Fields): Patch | undefined {
  const [old, names] = [Object.keys(before), Object.keys(after)];
  const kept = old.filter((name) => Object.hasOwn(after, name));
  const all = kept.length === old.length ? names : new Set([...names, ...old]);
  const fields = diffFields(before, all, (name) => getField(after, name));
  if (!startsWith(names, kept)) return { op: 'fields', fields, order: names };
  return fields.length > 0 ? { op: 'fields', fields } : undefined;
}

function diffObjectDraft(draft: ObjectDraft): Patch | undefined {
  if (draft.removed.size > 0) return diffObjects(draft.base, { ...draft.proxy });
  const fields = diffFields(draft.base, draft.touched.keys(), (name) => draft.touched.get(name));
  return fields.length > 0 ? { op: 'fields', fields } : undefined;
}

function diffListDraft({ base, proxy, touched, intact }: ListDraft): Patch | undefined {
  if (intact < base.length) return diff(base, [...proxy]);
  for (const [index, item] of touched) {
    if (index < base.length && diff(base[index], item)) return { op: 'set', value: copy(proxy) };
  }
  return appended(proxy.slice(base.length));
}

export function replaces(patch: Patch): boolean {
  return patch.op === 'set' || patch.op === 'delete';
}

/** Applies patches, leaving the value and the patches as they were unless `inPlace` says that nobody shares them. */
export function applyPatches(value: unknown, patches: readonly Patch[], inPlace = false): unknown {
  const owned = inPlace ? undefined : new Set<unknown>();
  return patches.reduce((current, patch) => applyPatch(current, patch, owned), value);
}

function applyPatch(value: unknown, patch: Patch, owned: Set<unknown> | undefined): unknown {
  if (patch.op === 'set') return patch.value;
  if (patch.op === 'delete') return undefined;
  const mine = !owned || owned.has(value);
  if (isStored(value)) {
    const stored = mine && value.patches ? value : { ...value, patches: [...(value.patches ?? [])] };
    stored.patches!.push(patch);
    owned?.add(stored);
    return stored;
  }
  if (patch.op === 'append') {
    const list: unknown[] = !Array.isArray(value) ? [] : mine ? value : value.slice();
    for (const item of patch.items) list.push(item);
    owned?.add(list);
    return list;
  }
  const fields: Fields = !isFields(value) ? {} : mine ? value : { ...value };
  for (const [name, inner] of patch.fields) {
    const next = applyPatch(getField(fields, name), inner, owned);
    if (next === undefined) delete fields[name];
    else setField(fields, name, next);
  }
  for (const name of patch.order ?? []) {
    const field = getField(fields, name);
    delete fields[name];
    if (field !== undefined) setField(fields, name, field);
  }
  owned?.add(fields);
  return fields;
}

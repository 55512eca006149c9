// A large argument is sent apart from its order, and known by its digest. Many steps are often given the same one,
// which then crosses to each worker once.

import { encode, type Fields, isFields, isLight, type Work } from '@orch/core';
import { digest } from '@orch/files';

interface Given {
  work: Work;
  args: Fields;
}

const MARK = 'orch:attachment';
const LEAST_LENGTH = 1 << 15;
/** A worker keeps only the latest, since each step may have one of its own. */
const MAX_KEPT = 32;

/** A method's own arguments may be a list of them. */
function mapArguments({ work, args }: Given, change: (value: unknown) => unknown): Given {
  const changed = Object.fromEntries(Object.entries(args).map(([name, value]) => [name, change(value)]));
  if (work.kind === 'command' || !work.method) return { work, args: changed };
  const list = work.method.arguments.map((item) => (Array.isArray(item) ? item.map(change) : item));
  return { work: { ...work, method: { ...work.method, arguments: list } }, args: changed };
}

function digestIn(value: unknown): string | undefined {
  return isFields(value) && typeof value[MARK] === 'string' ? value[MARK] : undefined;
}

/** Moves the large arguments to `attachments`. */
export function detach(given: Given, attachments: Map<string, unknown>): Given {
  return mapArguments(given, (value) => {
    const text = isLight(value) ? '' : encode(value);
    if (text.length < LEAST_LENGTH) return value;
    const id = digest(text);
    attachments.set(id, value);
    return { [MARK]: id };
  });
}

/** A worker's copies. */
export class Attachments {
  /** The most recently used last. */
  private readonly kept = new Map<string, Promise<unknown>>();

  async attach(given: Given, fetch: (id: string) => Promise<unknown>): Promise<Given> {
    const ids = new Set<string>();
    mapArguments(given, (value) => ids.add(digestIn(value) ?? ''));
    ids.delete('');
    if (ids.size === 0) return given;
    const values = new Map<string | undefined, unknown>();
    for (const id of ids) values.set(id, await this.get(id, fetch));
    return mapArguments(given, (value) => values.get(digestIn(value)) ?? value);
  }

  private get(id: string, fetch: (id: string) => Promise<unknown>): Promise<unknown> {
    // The step that asked first may have been cancelled before it had its answer.
    const value = this.kept.get(id)?.catch(() => fetch(id)) ?? fetch(id);
    this.kept.delete(id);
    this.kept.set(id, value);
    if (this.kept.size > MAX_KEPT) this.kept.delete(this.kept.keys().next().value!);
    return value;
  }
}

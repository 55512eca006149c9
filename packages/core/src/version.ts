// A context value is held as a history of patches. A worker that has an earlier version needs only the rest.

import { applyPatches, type Change, type Patch, replaces } from './patch.js';

/** What a worker is sent for a key: patches to the version that it holds if `continues`, else to nothing. */
export interface Reading {
  id: number;
  continues: boolean;
  patches: Patch[];
}

let lastId = 0;

export class Version {
  readonly id = ++lastId;
  /** The number of versions behind this one. */
  readonly depth: number;
  private known: { value: unknown } | undefined;

  private constructor(
    readonly parent: Version | undefined,
    readonly patches: readonly Patch[],
  ) {
    this.depth = parent ? parent.depth + 1 : 0;
  }

  static of(value: unknown): Version {
    return new Version(undefined, [{ op: 'set', value }]);
  }

  /** `patches` must not be empty. The history before a replacement is dropped. */
  static after(parent: Version | undefined, patches: readonly Patch[]): Version {
    const start = patches.findLastIndex(replaces);
    return start < 0 ? new Version(parent, patches) : new Version(undefined, patches.slice(start));
  }

  get exists(): boolean {
    return this.patches.at(-1)?.op !== 'delete';
  }

  /** The value, shared with other versions: never change it. */
  get value(): unknown {
    if (!this.known) {
      const { from, patches } = this.since((version) => version.known !== undefined);
      this.known = { value: applyPatches(from?.known?.value, patches) };
      // Keeping every version of a growing list would take quadratic memory.
      if (from) from.known = undefined;
    }
    return this.known.value;
  }

  reading(heldId?: number): Reading {
    const { from, patches } = this.since((version) => version.id === heldId);
    return { id: this.id, continues: from !== undefined, patches };
  }

  private since(isStart: (version: Version) => boolean): { from: Version | undefined; patches: Patch[] } {
    const newestFirst: (readonly Patch[])[] = [];
    let from: Version | undefined = this;
    for (; from && !isStart(from); from = from.parent) newestFirst.push(from.patches);
    // `flat` takes ten times as long, and the usual reader is one version behind.
    return { from, patches: newestFirst.length === 1 ? [...newestFirst[0]!] : newestFirst.reverse().flat() };
  }
}

/** The context as one step sees it. */
export interface ContextView {
  version(key: string): Version | undefined;
  keys(): string[];
}

/** A context that is changed in sequence: a pipeline's own, or a flow's on top of what the flow sees. */
export class Overlay implements ContextView {
  private readonly own = new Map<string, Version>();

  constructor(private readonly base?: ContextView) {}

  static of(values: ReadonlyMap<string, unknown>): Overlay {
    const overlay = new Overlay();
    for (const [key, value] of values) if (value !== undefined) overlay.own.set(key, Version.of(value));
    return overlay;
  }

  version(key: string): Version | undefined {
    return this.own.get(key) ?? this.base?.version(key);
  }

  keys(): string[] {
    return [...new Set([...(this.base?.keys() ?? []), ...this.own.keys()])].filter((key) => this.version(key)?.exists);
  }

  apply(changes: Iterable<Change>): void {
    for (const [key, patches] of patchesByKey(changes)) this.own.set(key, Version.after(this.version(key), patches));
  }
}

export function patchesByKey(changes: Iterable<Change>): Map<string, Patch[]> {
  const byKey = new Map<string, Patch[]>();
  for (const { key, patch } of changes) {
    const patches = byKey.get(key);
    if (patches) patches.push(patch);
    else byKey.set(key, [patch]);
  }
  return byKey;
}

export function valuesOf(view: ContextView): Record<string, unknown> {
  return Object.fromEntries(view.keys().map((key) => [key, view.version(key)?.value]));
}

// The context of one running plan. It keeps the writers of each key in plan order, and works out a step's view of
// a key only when the step reads it.

import { type Change, type Patch, replaces } from './patch.js';
import type { Precedence } from './plan-graph.js';
import { RaceDetector, type RaceLog } from './races.js';
import { type ContextView, patchesByKey, Version } from './version.js';

/** What one step did with the context. A flow passes on the effects of the steps inside it. */
export interface Effect {
  step: string;
  changes: readonly Change[];
  /** Keys that it read as missing, and left so. */
  missed: readonly string[];
}

interface Seen {
  version: Version | undefined;
  /** How many of the key's writers the version accounts for. */
  writers: number;
}

interface Write {
  node: number;
  /** Its place among the node's keys, which fixes the order of a key listing. */
  rank: number;
  patches: Patch[];
  /** What the writer itself was left with, where that is known and worth keeping. */
  after: Seen | undefined;
}

const MAX_KEPT_PATCHES = 64;

export class StepView implements ContextView {
  seen: Map<string, Seen> | undefined;

  constructor(
    private readonly ledger: Ledger,
    readonly node: number,
  ) {}

  version(key: string): Version | undefined {
    this.seen ??= new Map();
    const seen = this.seen.get(key) ?? this.ledger.resolve(this.node, key);
    this.seen.set(key, seen);
    return seen.version;
  }

  keys(): string[] {
    return this.ledger.candidateKeys(this.node).filter((key) => this.version(key)?.exists);
  }
}

export class Ledger {
  readonly races: RaceDetector;
  private readonly writes = new Map<string, Write[]>();
  private readonly committed: { node: number; effects: readonly Effect[] }[] = [];
  /** Steps that join the same writers share a version, so that a worker is sent it once. */
  private readonly lastJoin = new Map<string, { start: Version | undefined; writes: Write[]; version: Version }>();

  constructor(
    readonly graph: Precedence,
    private readonly base: ContextView,
    log: RaceLog,
  ) {
    this.races = new RaceDetector(graph, log);
  }

  view(node: number): StepView {
    return new StepView(this, node);
  }

  commit(view: StepView, effects: readonly Effect[]): void {
    const { node } = view;
    this.committed.push({ node, effects });
    for (const effect of effects) this.races.record(node, effect);
    let rank = 0;
    for (const [key, patches] of patchesByKey(effects.flatMap((effect) => effect.changes))) {
      const writes = this.writes.get(key) ?? [];
      this.writes.set(key, writes);
      const position = positionOf(writes, node);
      writes.splice(position, 0, { node, rank: rank++, patches, after: after(view.seen?.get(key), patches, position) });
    }
  }

  /** The effects so far of the nodes between two others, in plan order. */
  effects(after = Number.NEGATIVE_INFINITY, before = Number.POSITIVE_INFINITY): Effect[] {
    return this.committed
      .filter(({ node }) => node > after && node < before)
      .sort((a, b) => a.node - b.node)
      .flatMap(({ effects }) => effects);
  }

  resolve(node: number, key: string): Seen {
    const writes = this.writes.get(key);
    if (!writes) return { version: this.base.version(key), writers: 0 };
    const { graph } = this;
    const sole = graph.soleDependency(node);
    if (sole !== undefined) {
      const write = writes[positionOf(writes, sole)];
      if (write?.after && write.node === sole) return write.after;
    }
    const newestFirst: Write[] = [];
    for (let i = positionOf(writes, graph.ancestorBound(node, node)) - 1; i >= 0; i--) {
      const write = writes[i]!;
      if (!graph.isAncestor(write.node, node)) {
        const bound = graph.ancestorBound(node, write.node);
        if (bound < write.node) i = positionOf(writes, bound);
        continue;
      }
      if (write.after && (write.after.writers === i + 1 || write.patches.some(replaces))) {
        return { version: this.join(key, write.after.version, newestFirst), writers: i + 1 + newestFirst.length };
      }
      newestFirst.push(write);
    }
    return { version: this.join(key, this.base.version(key), newestFirst), writers: newestFirst.length };
  }

  /** Keys that the node may see, in an order that does not depend on timing. */
  candidateKeys(node: number): string[] {
    const written: [string, Write][] = [];
    for (const [key, writes] of this.writes) {
      const first = writes.find((write) => this.graph.isAncestor(write.node, node));
      if (first) written.push([key, first]);
    }
    written.sort(([, a], [, b]) => a.node - b.node || a.rank - b.rank);
    return [...new Set([...this.base.keys(), ...written.map(([key]) => key)])];
  }

  private join(key: string, start: Version | undefined, writes: Write[]): Version | undefined {
    if (writes.length === 0) return start;
    const last = this.lastJoin.get(key);
    const same = last && last.start === start && last.writes.length === writes.length;
    if (same && last.writes.every((write, i) => write === writes[i])) return last.version;
    const patches = writes.toReversed().flatMap((write) => write.patches);
    const version = Version.after(start, patches);
    this.lastJoin.set(key, { start, writes, version });
    return version;
  }
}

function after(seen: Seen | undefined, patches: Patch[], position: number): Seen | undefined {
  if (patches.some(replaces)) return { version: Version.after(undefined, patches), writers: position + 1 };
  if (!seen) return undefined;
  const sawAll = seen.writers === position;
  if (!sawAll && (seen.version?.patches.length ?? 0) > MAX_KEPT_PATCHES) return undefined;
  return { version: Version.after(seen.version, patches), writers: seen.writers + 1 };
}

/** The number of writes by nodes before `node`. */
function positionOf(writes: Write[], node: number): number {
  let [low, high] = [0, writes.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (writes[middle]!.node < node) low = middle + 1;
    else high = middle;
  }
  return low;
}

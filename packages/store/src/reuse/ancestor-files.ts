// A step's key vouches for the files that its ancestors declare, as they left them. This finds out whether they stayed
// so until the step had ended.
//
// Any look that begins after a step's end will do, so steps can share one. A step gets a look of its own while
// looking is a small part of the run. Past that, as in a long chain or a wide fan-out of quick steps, it waits for the
// next look, and its dependents go on meanwhile.

import path from 'node:path';
import { type Files, StepFailure } from '@orch/core';
import { digest } from '@orch/files';
import type { Lineage, Made, Position } from '@orch/scheduler';
import { changesBetween, type FileChange, stampOf } from './changes.js';
import type { Declarations } from './declarations.js';
import { digestOf } from './keys.js';
import { type FileState, NOTHING, type Role, type Snapshot } from './snapshots.js';

/** Costs are counted in files looked at, each of which takes about 10 µs. */
const FIRST_CREDIT = 20_000;
const MAX_CREDIT = 100_000;
const CREDIT_PER_STEP = 20;
const CREDIT_PER_MS = 10;
const COST_OF_WALK = 5;

/** The files that one step passes on: its outputs, or its inputs if it declares none. */
export interface Vouched {
  step: Position | undefined;
  files: Files;
  role: Role;
  snapshot: Snapshot;
}

export interface AncestorChange extends FileChange {
  of: Vouched;
}

/** A step that has ended. */
export interface Ended {
  position: Position;
  lineage: Lineage;
  /** From `performance.now()`. */
  startedAt: number;
}

interface Waiting extends Ended {
  confirm(): Promise<void>;
}

const NONE: readonly AncestorChange[] = [];

/** Works out a value for each node from those before it, without recursion, as a chain may be long. */
function fold<T>(top: Made, values: Map<Made, T>, combine: (node: Made, before: T[]) => T): T {
  for (const stack = [top]; stack.length > 0; ) {
    const node = stack.at(-1)!;
    const missing = values.has(node) ? [] : node.before.filter((earlier) => !values.has(earlier));
    for (const earlier of missing) stack.push(earlier);
    if (missing.length > 0) continue;
    stack.pop();
    if (!values.has(node))
      values.set(
        node,
        combine(
          node,
          node.before.map((earlier) => values.get(earlier)!),
        ),
      );
  }
  return values.get(top)!;
}

export class AncestorFiles {
  private readonly vouched = new Map<Made, Vouched>();
  private readonly costs = new Map<Made, number>();
  private readonly stamps = new Map<Made, string>();
  private totalCost = 0;
  private credit = FIRST_CREDIT;
  private creditedAt = performance.now();
  /** By their patterns. Thousands of instances may have the same inputs, and then share one snapshot. */
  private readonly latestInputs = new Map<string, Snapshot>();
  private waiting: Waiting[] = [];
  private timer: NodeJS.Timeout | undefined;
  private confirming: Promise<unknown> = Promise.resolve();
  /** By file and stamp: when a change was first seen, and the steps that have put it in their dependents' keys. */
  private readonly seen = new Map<string, { at: number; passedOnBy: Position[] }>();

  constructor(
    private readonly state: FileState,
    private readonly declarations: Declarations,
  ) {}

  /** The lineage after a step with these files. `entries` are what its dependents' keys get. */
  descend(lineage: Lineage, vouched: Vouched, entries = vouched.snapshot.entries): Lineage {
    const own = vouched.role === 'outputs' ? { files: vouched.files, outputs: entries } : undefined;
    const made = { own, before: lineage.made ? [lineage.made] : [] };
    const same = own ? undefined : this.sameInputs(vouched);
    this.vouched.set(made, same ? { ...vouched, snapshot: same } : vouched);
    this.totalCost += same ? COST_OF_WALK : costOf(vouched.snapshot);
    return { ...lineage, files: digestOf([lineage.files, entries]), made };
  }

  /** What changed before the step ended. Undefined if a look is too dear just now. */
  look(step: Ended): Promise<readonly AncestorChange[]> | undefined {
    const now = performance.now();
    const earned = CREDIT_PER_STEP + CREDIT_PER_MS * (now - this.creditedAt);
    this.credit = Math.min(this.credit + earned, Math.max(MAX_CREDIT, 2 * this.totalCost));
    this.creditedAt = now;
    return this.costBehind(step) > this.credit ? undefined : this.sweep(step);
  }

  /** Calls `confirm` after the next look, unless that finds a change. */
  later(step: Ended, confirm: () => Promise<void>): void {
    this.waiting.push({ ...step, confirm });
    this.timer ??= setTimeout(() => this.sweep(), this.costBehind(step) / CREDIT_PER_MS).unref();
  }

  /** A digest that stays the same for as long as none of the lineage's files is written. */
  stampsOf({ made }: Lineage): string {
    if (!made) return '';
    return fold(made, this.stamps, (node, before) => {
      const files = this.vouched.get(node)?.snapshot.matches.filter(({ stats }) => !stats.isDirectory()) ?? [];
      return digest([...before.sort(), ...files.map(({ stats }) => stampOf(stats))].join());
    });
  }

  /** The lineage after a step that saw these changes. Its dependents have them in their keys, and so can be reused. */
  passOn(step: Position, lineage: Lineage, changes: readonly AncestorChange[]): Lineage {
    for (const change of changes) this.sightingOf(change).passedOnBy.push(step);
    const lasting = changes.filter(({ was, is }) => was !== is).map(({ name, is }) => `${name} ${is}`);
    return lasting.length > 0 ? { ...lineage, files: digestOf([lineage.files, lasting.sort()]) } : lineage;
  }

  async close(): Promise<void> {
    if (this.waiting.length > 0) await this.sweep();
    await this.confirming;
  }

  private sameInputs({ files, snapshot }: Vouched): Snapshot | undefined {
    const id = JSON.stringify([files.dir, files.inputs]);
    const latest = this.latestInputs.get(id);
    if (latest?.matches.length === snapshot.matches.length && changesBetween(latest, snapshot).length === 0)
      return latest;
    this.latestInputs.set(id, snapshot);
    return undefined;
  }

  /** An upper bound, as an ancestor that is reached in two ways counts twice. */
  private costBehind({ lineage }: Ended): number {
    return fold(lineage.made!, this.costs, (node, before) => {
      const own = this.vouched.has(node) ? costOf(this.vouched.get(node)!.snapshot) : 0;
      return Math.min(
        this.totalCost,
        before.reduce((sum, cost) => sum + cost, own),
      );
    });
  }

  /** One look, for all the steps that wait and for `step`, whose changes it resolves to. */
  private sweep(step?: Ended): Promise<readonly AncestorChange[]> {
    const { waiting } = this;
    clearTimeout(this.timer);
    [this.waiting, this.timer] = [[], undefined];
    const looking = this.changesBehind(step ? [...waiting, step] : waiting);
    const confirm = async (): Promise<void> => {
      const changesOf = await looking;
      for (const each of waiting) if (changesOf(each).length === 0) await each.confirm();
    };
    if (waiting.length > 0) this.confirming = this.confirming.then(confirm);
    return looking.then((changesOf) => (step ? changesOf(step) : NONE));
  }

  private async changesBehind(steps: readonly Ended[]): Promise<(step: Ended) => readonly AncestorChange[]> {
    const nodes = new Set(steps.map(({ lineage }) => lineage.made!));
    const snapshots = new Map<Snapshot, Vouched>();
    for (const node of nodes) {
      for (const earlier of node.before) nodes.add(earlier);
      const vouched = this.vouched.get(node);
      if (!vouched) continue;
      this.credit -= snapshots.has(vouched.snapshot) ? 1 : costOf(vouched.snapshot);
      snapshots.set(vouched.snapshot, vouched);
    }
    const own = new Map<Snapshot | undefined, readonly AncestorChange[]>();
    for (const [snapshot, vouched] of snapshots) {
      const changes = await this.changesOf(vouched);
      if (changes.length > 0) own.set(snapshot, changes);
    }
    if (own.size === 0) return () => NONE;
    const behind = new Map<Made, readonly AncestorChange[]>();
    const gather = (node: Made, before: (readonly AncestorChange[])[]): readonly AncestorChange[] => {
      const lists = [...before, own.get(this.vouched.get(node)?.snapshot) ?? NONE].filter((list) => list.length > 0);
      const all = lists.length > 1 ? [...new Set(lists.flat())] : (lists[0] ?? NONE);
      // What a step has made anew, it vouches for itself.
      const { files, role } = this.vouched.get(node) ?? {};
      const outputs = all.length > 0 && role === 'outputs' && this.state.globs(files, role);
      return outputs ? all.filter(({ of, file }) => of.files === files || !outputs.covers(file)) : all;
    };
    return (step) => fold(step.lineage.made!, behind, gather).filter((change) => this.concerns(step, change));
  }

  private async changesOf(of: Vouched): Promise<AncestorChange[]> {
    const now = await this.state.snapshot(of.files, of.role).catch((error: unknown) => {
      if (error instanceof StepFailure) return NOTHING;
      throw error;
    });
    const changes = changesBetween(of.snapshot, now).map((change) => ({ ...change, of }));
    for (const change of changes) this.sightingOf(change);
    return changes;
  }

  private concerns({ position, startedAt }: Ended, change: AncestorChange): boolean {
    const { file, was, is, of } = change;
    const { at, passedOnBy } = this.sightingOf(change);
    if ((was === is && at < startedAt) || passedOnBy.some((other) => position.follows(other))) return false;
    const isAddedOutput = of.role === 'outputs' && was === undefined;
    // Python leaves these beside whatever it imports.
    if (isAddedOutput && path.basename(path.dirname(file)) === '__pycache__') return false;
    const remakers = this.declarations
      .makersOf(file)
      .filter((maker) => of.step && !maker.has(of.step) && maker.follows(of.step));
    return !remakers.some((maker) => isAddedOutput || maker.has(position) || maker.precedes(position));
  }

  private sightingOf({ file, stamp }: FileChange): { at: number; passedOnBy: Position[] } {
    const id = `${stamp} ${file}`;
    if (!this.seen.has(id)) this.seen.set(id, { at: performance.now(), passedOnBy: [] });
    return this.seen.get(id)!;
  }
}

function costOf(snapshot: Snapshot): number {
  return COST_OF_WALK + snapshot.matches.length;
}

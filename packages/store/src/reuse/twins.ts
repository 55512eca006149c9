// Where a run nests one file twice with the same values, each cached step of it has a twin. Twins take turns, and a
// later one takes what an earlier one has done.

import type { Receipt } from '@orch/core';
import type { Done, Position } from '@orch/scheduler';
import type { Check, Found } from './check.js';
import { differences, isTraced, partOf } from './key-parts.js';
import { digestOf, type Keys, sortedParts } from './keys.js';
import type { Snapshot } from './snapshots.js';

export interface TwinGroup {
  /** In the order of their turns. */
  readonly positions: Position[];
  /** Of the latest one that succeeded. */
  last?: { check: Check; done: Done; receipt: Receipt; outputs: Snapshot };
}

/** The first of them declares the files for all. */
export function isLaterTwin({ step, twins }: Check): boolean {
  return twins !== undefined && twins.positions[0] !== step.position;
}

export class Twins {
  private readonly groups = new Map<string, TwinGroup>();
  private readonly joined = new WeakMap<Position, TwinGroup>();

  constructor(
    private readonly keys: Keys,
    private readonly topFile: string,
  ) {}

  /** `check` has only its declared parts yet. Once the step has waited for a twin, it does not have to again. */
  async join({ step, key }: Check): Promise<{ group?: TwinGroup; waitsFor?: Position }> {
    const { position, job, context, fresh } = step;
    const { origin, cache } = job.reuse!;
    if (!cache || fresh || !origin || origin.file === this.topFile) return {};
    if (this.joined.has(position)) return { group: this.joined.get(position) };
    const values = await this.keys.traced(
      context.keys().map((name) => partOf('context', name)),
      step,
    );
    const id = digestOf([origin, sortedParts({ ...key, ...values, ancestors: '' })]);
    if (!this.groups.has(id)) this.groups.set(id, { positions: [] });
    const group = this.groups.get(id)!;
    const waitsFor = group.positions.at(-1);
    group.positions.push(position);
    this.joined.set(position, group);
    return { group, waitsFor };
  }

  /** Nothing is restored for it, as the steps after the twin may be using the outputs by now. */
  find({ step, key, twins }: Check): Found | undefined {
    const last = twins?.last;
    // One of the same name ran in an earlier attempt of the flow around it.
    if (!last || last.check.step.name === step.name) return undefined;
    if (differences(last.check.key, key).some((part) => part !== 'step' && !isTraced(part))) return undefined;
    const receipt = {
      ...last.receipt,
      key: { ...last.receipt.key, step: key.step! },
      cause: undefined,
      origin: undefined,
      remote: undefined,
    };
    return {
      source: 'cache',
      done: last.done,
      receipt: { ...receipt, twin: last.check.step.name },
      outputs: last.outputs,
    };
  }
}

// What follows from the way that a step ended: its outcome for dependents, its changes to the context, and its event.

import {
  type Effect,
  type EndReason,
  holdsSecret,
  type Patch,
  type StateSpan,
  type StepEnd,
  type StepOutcome,
} from '@orch/core';
import type { Lineage } from './reuse.js';
import type { StepRun } from './step-run.js';

export interface Ending extends Omit<StepEnd, 'type' | 'step' | 'time' | 'states'> {
  reason: EndReason;
  /** Those of the steps inside it, which come before its own `changes`. */
  inner?: readonly Effect[];
  whole?: StepOutcome['whole'];
  lineage?: Lineage;
  uncertain?: boolean;
}

/** A list whose items have native forms is saved one item at a time, since only their language could join those. */
export function patchesToSave(
  value: unknown,
  native: string | undefined,
  ofItems: (string | undefined)[] = [],
): Patch[] {
  if (native) return [{ op: 'set', value, native }];
  if (!Array.isArray(value) || !ofItems.some(Boolean)) return [{ op: 'set', value }];
  const appends = value.map((item, index): Patch => ({ op: 'append', items: [item], native: ofItems[index] }));
  return [{ op: 'set', value: [] }, ...appends];
}

/** For a step that does not run, and has the last run's values. */
export function keptEnding({ name, run }: StepRun, isQuiet: boolean | undefined): Ending {
  const { reuse } = run.settings;
  const last = reuse.last(name);
  if (!last && !isQuiet) run.warn(`the last run has no values from ${name}`);
  if (!last) return { status: 'skipped', reason: 'kept' };
  if (last.partial && last.changes) run.warn(`the last run has values from only a part of ${name}`);
  const natives = last.instances?.map((instance) => reuse.last(instance)?.native);
  const whole = natives && patchesToSave(last.result, undefined, natives);
  return { ...last, whole, status: 'succeeded', reason: 'kept', reused: 'resume' };
}

export function outcomeOf({ step, attempts }: StepRun, ending: Ending, durationMs: number): StepOutcome {
  const { status, result, native } = ending;
  return {
    name: step?.name ?? '',
    status,
    result,
    whole: ending.whole ?? (native ? [{ op: 'set', value: result, native }] : undefined),
    error: ending.error ?? null,
    exitCode: ending.exitCode ?? null,
    attempts,
    durationMs,
    timedOut: ending.reason === 'timed-out',
  };
}

export function endEventOf(step: StepRun, ending: Ending, time: number, states: StateSpan[] | undefined): StepEnd {
  const { status, reason, reused, args, result, native, error, exitCode, worker, usage, inner } = ending;
  const all = inner ? [...inner.flatMap((effect) => effect.changes), ...(ending.changes ?? [])] : ending.changes;
  const changes = all?.length ? all : undefined;
  const reads = readsOf(step, ending);
  // The journal gets them masked, and masked values must never be reused.
  const isMasked = holdsSecret({ result, native, changes }, step.run.secrets);
  return {
    type: 'step-end',
    step: step.id,
    time,
    status,
    reason,
    states,
    reused,
    args,
    result,
    native,
    changes,
    reads: reads?.length ? reads : undefined,
    error,
    exitCode,
    receipt: isMasked ? { key: {}, generation: 0, ...ending.receipt, spoiled: true } : ending.receipt,
    partial: step.isPartial ?? ending.partial,
    worker,
    usage,
  };
}

/** Puts its changes, and the keys that it missed, into its plan's ledger. */
export function commit(step: StepRun, ending: Ending): void {
  const { changes = [], inner = [] } = ending;
  const read = readsOf(step, ending) ?? [];
  // Instances that others can link to are in the ledger already.
  const uncommitted = step.plan.links?.hasAdded(step) ? [] : inner;
  if (changes.length + read.length + uncommitted.length === 0) return;
  const { view } = step.scope;
  const changed = new Set(changes.map((change) => change.key));
  const missed = read.filter((key) => !changed.has(key) && !view.version(key)?.exists);
  if (changes.length + missed.length + uncommitted.length === 0) return;
  step.plan.ledger.commit(view, [...uncommitted, { step: step.name, changes, missed }]);
}

function readsOf({ keysRead }: StepRun, { reads }: Ending): readonly string[] | undefined {
  return keysRead ? [...new Set([...keysRead, ...(reads ?? [])])] : reads;
}

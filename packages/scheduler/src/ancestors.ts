// What a step takes over from its ancestors once it waits for none of them, and whether that leaves it anything to do.

import type { Ending } from './ending.js';
import type { Lineage } from './reuse.js';
import { failedServiceOf, servicesAbove } from './service.js';
import type { StepRun } from './step-run.js';

export function inheritFromAncestors(step: StepRun): void {
  const { plan, dependencies } = step;
  const { scope } = plan;
  step.lineage = lineageOf(step);
  step.uncertain ||= scope.uncertain;
  for (const other of dependencies) {
    step.uncertain ||= other.uncertain;
    if (!blocks(other, step)) continue;
    step.ancestorFailed = true;
    // What an instance is linked to is an ancestor of its whole fan-out.
    if (scope.isFanOut && other.plan !== plan) scope.owner!.ancestorFailed = true;
  }
  step.ancestorFailed ||=
    (step.step?.when ?? 'success') === 'success'
      ? failedServiceOf(step) !== undefined
      : servicesAbove(step).some((service) => service.blocks);
}

/** Undefined if the step is to begin. */
export function endingUnbegun(step: StepRun): Ending | undefined {
  const { plan, ancestorFailed } = step;
  if (!step.step) return { status: 'skipped', reason: 'gathered' };
  const { when = 'success' } = step.step;
  if (ancestorFailed && when === 'success') return { status: 'blocked', reason: 'ancestor-failed' };
  if (plan.ledger.races.taints(plan.placeOf(step))) return { status: 'blocked', reason: 'race' };
  const cancel = plan.cancelledBy;
  if (cancel && !step.survives(cancel)) return { status: 'cancelled', reason: cancel.reason };
  if (when === 'failure' && !ancestorFailed && !plan.scope.afterFailure)
    return { status: 'skipped', reason: 'no-failure' };
  return undefined;
}

function lineageOf({ plan, dependencies, orderOnly, run }: StepRun): Lineage {
  const withoutFiles = orderOnly.length > 0 ? new Set(orderOnly) : undefined;
  const lineages = dependencies.map((other) =>
    withoutFiles?.has(other) ? { ...other.lineage, files: '', served: undefined } : other.lineage,
  );
  // Steps of its own plan have what the plan inherits already.
  if (withoutFiles || !dependencies.some((other) => other.plan === plan)) lineages.push(plan.scope.lineage);
  return lineages.length > 1 ? run.settings.reuse.join(lineages) : lineages[0]!;
}

function blocks(dependency: StepRun, dependent: StepRun): boolean {
  const { plan, ancestorFailed, fails, outcome } = dependency;
  if (ancestorFailed) return true;
  if (dependent.plan === plan) return fails;
  // Its fan-out's `allowFailure` covers it, but not if a failure there kept it from starting.
  const isDrained = plan.scope.onFailure === 'drain' && plan.cancelledBy?.reason === 'other-failed';
  return fails ? !plan.scope.owner!.step!.allowFailure : isDrained && outcome?.status === 'cancelled';
}

// The instances of a step, as listings and completion show them.

import type { Member } from '@orch/core';
import { fullNameOf } from './instances.js';
import { KnownInstances } from './known-instances.js';
import type { NativeStep } from './native-step.js';

const knownByPlan = new WeakMap<readonly NativeStep[], KnownInstances>();

/** Undefined if only the run can tell. `plan` has the steps of its section. */
export async function membersOf(
  { name, step }: NativeStep,
  plan: readonly NativeStep[],
): Promise<Member[] | undefined> {
  if (!knownByPlan.has(plan)) knownByPlan.set(plan, new KnownInstances(new Map(plan.map((each) => [each.name, each]))));
  return (await knownByPlan.get(plan)!.of(name))?.instances.map((instance) => ({
    name: fullNameOf(name, instance),
    detail: step.script === undefined ? instance.package?.dir : instance.package?.scripts.get(step.script),
    edges: instance.edges.map(({ fanOut, instance: label, nth = 1, orderOnly }) => {
      const other = fullNameOf(fanOut, { label, nth });
      return { step: other, key: orderOnly ? 'after' : 'depends_on', text: other };
    }),
  }));
}

// How a group's steps appear in orch's plans and journal.

import type { Action, Step } from '@orch/core';
import { Dict, truthy, type Value } from '../values/model.js';
import { str } from '../values/repr.js';

export function stepNameOf(step: Value): Value {
  return step instanceof Dict ? (step.get('name') ?? null) : step;
}

/** Text that no substitution can change. */
export function isLiteral(value: Value | undefined): value is string {
  return typeof value === 'string' && !value.includes('{');
}

/** A chain of steps named like `build.2.cmd`: the group, the position and the last part of the module's name. */
export function planOf(group: Value, steps: readonly Value[], actionFor: (step: Value) => Action): Step[] {
  const names = steps.map((step, i) => `${str(group)}.${i + 1}.${str(stepNameOf(step)).split('.').at(-1)}`);
  return steps.map((step, i) => {
    const decorator = (key: string): Value | undefined => (step instanceof Dict ? step.get(key) : undefined);
    const description = decorator('description') ?? decorator('comment') ?? null;
    return {
      name: names[i]!,
      dependsOn: i > 0 ? [names[i - 1]!] : undefined,
      description: description === null ? undefined : str(description),
      detail: str(stepNameOf(step)),
      allowFailure: truthy(decorator('swallow')) || undefined,
      // What a command did to pypyr's context is not in the journal, so it must never be reused.
      fresh: true,
      prepare: () => actionFor(step),
    };
  });
}

export const NOT_RESUMABLE = {
  because: "a pypyr pipeline's steps change its context, environment and Python in ways that no journal holds",
};

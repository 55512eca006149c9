// A pipeline as orch's listings and `--dry-run` see it: what the file alone tells, with nothing run or evaluated.

import type { Action, Plan, Step } from '@orch/core';
import { isTrue } from './run/context.js';
import { isLiteral, planOf, stepNameOf } from './run/listing.js';
import { Dict, oneOrMany, sequenceOf, type Value } from './values/model.js';
import { Tagged } from './values/objects.js';
import { str } from './values/repr.js';

/** Groups that each call the next one twice would otherwise make an endless listing. */
const MAX_INNER_STEPS = 10_000;
const MAX_NESTING = 20;

export class Outliner {
  private room = MAX_INNER_STEPS;

  constructor(private readonly groups: Dict) {}

  /** `around` are the groups that it was called from. They are not shown again inside it. */
  planOf(group: Value, around: readonly Value[] = []): Plan {
    const steps = sequenceOf(this.groups.get(group)) ?? [];
    if (around.length > 0) this.room -= steps.length;
    return planOf(group, steps, () => ({ kind: 'gather' })).map((planned, i) => {
      const step = steps[i]!;
      const inner = this.innerOf(step, [...around, group]);
      return { ...planned, inner, prepare: () => actionOf(step, inner) };
    });
  }

  private innerOf(step: Value, around: readonly Value[]): Plan {
    const inner: Step[] = [];
    for (const group of new Set(groupsCalledBy(step))) {
      if (around.includes(group) || around.length > MAX_NESTING || this.room <= 0) continue;
      const [first, ...rest] = this.planOf(group, around);
      if (first) inner.push({ ...first, dependsOn: inner.slice(-1).map(({ name }) => name) }, ...rest);
    }
    return inner;
  }
}

/** Those that a call or jump names in so many words, its success group included. */
function groupsCalledBy(step: Value): string[] {
  const key = /^pypyr\.steps\.(call|jump)$/.exec(str(stepNameOf(step)))?.[1];
  const inputs = step instanceof Dict && step.get('in');
  if (!key || !(inputs instanceof Dict)) return [];
  const route = inputs.get(key) ?? null;
  const named = route instanceof Dict ? [route.get('groups') ?? null, route.get('success') ?? null] : [route];
  return named.flatMap(oneOrMany).filter(isLiteral);
}

function actionOf(step: Value, inner: Plan): Action {
  if (fixedCondition(step, 'run') === false || fixedCondition(step, 'skip') === true) return { kind: 'skip' };
  return inner.length > 0 ? { kind: 'flow', run: (handle) => handle.run(inner).then(() => {}) } : { kind: 'gather' };
}

/** Undefined if the step has no such decorator, or only the run can tell. */
function fixedCondition(step: Value, decorator: string): boolean | undefined {
  const condition = step instanceof Dict ? step.get(decorator) : undefined;
  const isOpen = condition instanceof Tagged || (typeof condition === 'string' && !isLiteral(condition));
  return condition === undefined || isOpen ? undefined : isTrue(condition);
}

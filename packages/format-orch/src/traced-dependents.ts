// Whether a service has to be traced, which must be known before the first of its dependents starts it.

import { type Definition, listOf, SECTIONS, type StepDefinition } from './definition.js';

/** It errs towards yes: any step that names the service, one of its instances or its packages depends on it. */
export function leadsToTraced(definition: Definition, service: string): boolean {
  const steps = SECTIONS.flatMap((section) => definition[section] ?? []);
  const namesOne = (step: StepDefinition, name: string): boolean =>
    [step.depends_on, step.after, step.follows]
      .flatMap(listOf)
      .some((edge) => edge === name || edge.replace(/^\^|\[.*/gs, '') === name);
  const reached = new Set([service]);
  for (const name of reached) {
    for (const [dependent, step] of steps) {
      if (reached.has(dependent) || !namesOne(step, name)) continue;
      if ((step.cache ?? definition.defaults?.cache) === 'auto' && !step.service) return true;
      reached.add(dependent);
    }
  }
  return false;
}

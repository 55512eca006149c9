// The limit on the steps of a whole pipeline, as far as its file tells their number.

import { expandRange, MAX_STEPS } from '@orch/core';
import { type Definition, type Problem, type Section, type StepDefinition, withDefaults } from './definition.js';

/** No run has both handlers. */
const RUNS: Section[][] = [
  ['steps', 'on_success', 'finally'],
  ['steps', 'on_failure', 'finally'],
];

export function checkStepCount(definition: Definition): Problem[] {
  const counts = new Map<StepDefinition, number>();
  for (const sections of RUNS) {
    let total = 0;
    for (const section of sections) {
      for (const [name, step] of definition[section] ?? []) {
        const count = counts.get(step) ?? leastInstances(withDefaults(step, definition.defaults));
        counts.set(step, count);
        // That step has an error of its own.
        if (count > MAX_STEPS) return [];
        total += count;
        if (total <= MAX_STEPS) continue;
        const message = `with this step the pipeline has ${total} steps, past the limit of 1,000,000`;
        return [{ path: [section, name], part: 'key', message }];
      }
    }
  }
  return [];
}

/** What only the run can count may be empty. */
function leastInstances({ matrix, each = [{}] }: StepDefinition): number {
  const axes = Object.values(matrix ?? {}).map((values) => (typeof values === 'string' ? rangeOf(values) : values));
  return [each, ...axes].reduce((count: number, values) => count * (Array.isArray(values) ? values.length : 0), 1);
}

function rangeOf(text: string): unknown {
  try {
    return text.includes('${{') ? undefined : expandRange(text, Date.now());
  } catch {
    // It is reported at its own place.
    return undefined;
  }
}

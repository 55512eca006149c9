// What a step holds while it runs: `cpu`, `memory` and the resources that its file declares.

import { ALL_CPUS, didYouMean, type Job, messageOf, parseBytes, StepFailure, toText } from '@orch/core';
import type { Path } from '@orch/source';
import type { Definition, StepDefinition } from './definition.js';
import { type Evaluator, parseTemplate } from './expressions.js';

type Report = (path: Path, message: string, hint?: string) => void;

/** `memory: 4` is far more likely to lack its unit than to mean four bytes. */
const LEAST_PLAIN_BYTES = 1 << 20;

export function capacitiesOf({ resources }: Definition): Record<string, number> | undefined {
  const amount = (written: number | string): number => (typeof written === 'number' ? written : parseBytes(written)!);
  return resources && Object.fromEntries(Object.entries(resources).map(([name, written]) => [name, amount(written)]));
}

function isBuiltInMemory(name: string, definition: Definition): boolean {
  return name === 'memory' && definition.resources?.memory === undefined;
}

/** Throws StepFailure. */
function amountOf(name: string, given: unknown, definition: Definition): number {
  if (name === 'cpu' && given === 'all') return ALL_CPUS;
  const isPlain = typeof given === 'number' || /^[\d.]+$/.test(String(given));
  const isSize = typeof given === 'string' && !isPlain && name !== 'cpu';
  const amount = isSize ? parseBytes(given) : isPlain ? Number(given) : undefined;
  const isMemory = isBuiltInMemory(name, definition);
  if (amount && amount > 0 && Number.isFinite(amount) && !(isMemory && isPlain && amount < LEAST_PLAIN_BYTES))
    return amount;
  const expected = isMemory ? 'a size such as 512MB or 4GB' : `a number above zero${name === 'cpu' ? ', or all' : ''}`;
  throw new StepFailure(`the amount of "${name}" must be ${expected}, not "${toText(given)}"`);
}

export function checkResources(
  { resources = {} }: StepDefinition,
  path: Path,
  definition: Definition,
  report: Report,
): void {
  const capacities = capacitiesOf(definition) ?? {};
  for (const [name, written] of Object.entries(resources)) {
    const at = [...path, 'resources', name];
    const isExpression = String(written).includes('${{');
    if (name !== 'cpu' && name !== 'memory' && capacities[name] === undefined) {
      const declare = `declare it at the top of the file: resources: { ${name}: ${isExpression ? 1 : written} }`;
      report(
        at,
        `unknown resource "${name}"`,
        didYouMean(name, [...Object.keys(capacities), 'cpu', 'memory']) ?? declare,
      );
      continue;
    }
    try {
      if (isExpression) parseTemplate(String(written));
      else if (amountOf(name, written, definition) > (capacities[name] ?? Number.POSITIVE_INFINITY))
        report(at, `it needs ${written} of "${name}", whose capacity is ${definition.resources![name]}`);
    } catch (error) {
      report(at, messageOf(error));
    }
  }
}

/** Throws StepFailure. */
export function resourcesOf(
  step: StepDefinition,
  definition: Definition,
  evaluator: Evaluator,
): Pick<Job, 'resources' | 'memoryBytes'> {
  // A file with a `memory` of its own has opted out of the built-in one.
  let memoryBytes = isBuiltInMemory('memory', definition) ? undefined : 0;
  if (!step.resources) return { memoryBytes };
  const resources: Record<string, number> = {};
  // Amounts are no part of a step's key, so neither are the values that they are made of.
  const { values } = evaluator;
  evaluator.values = undefined;
  for (const [name, written] of Object.entries(step.resources)) {
    const amount = amountOf(name, evaluator.resolve(written), definition);
    if (isBuiltInMemory(name, definition)) memoryBytes = amount;
    else resources[name] = amount;
  }
  evaluator.values = values;
  return { resources, memoryBytes };
}

// What stages, jobs and steps have in common: a condition, and for the first two their place in a graph.

import { didYouMean } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';
import type { Condition, Unit } from '../definition.js';
import { statusCallsIn } from '../expression/functions.js';
import { parseCondition } from '../expression/parse.js';
import { printed } from '../expression/values.js';
import { warnOfMisspellings } from '../template/misspellings.js';
import type { Keys } from './keys.js';

export function readCondition(keys: Keys): Condition | undefined {
  const [node, text] = [keys.get('condition'), keys.text('condition')];
  if (!node || text === undefined) return undefined;
  const expression = node.attempt(text, undefined, () => parseCondition(text));
  if (!expression) return undefined;
  warnOfMisspellings(node, [expression], 'runtime');
  return { text: text.trim(), expression, names: node.names };
}

/** `kind` is the key that holds its name. */
export function readUnit(keys: Keys, kind: string): Unit {
  return {
    name: keys.required(kind) ?? '',
    displayName: keys.text('displayName'),
    dependsOn: keys.texts('dependsOn'),
    condition: readCondition(keys),
  };
}

/** Checks siblings against each other, and spells each dependency as its own name is spelled. */
export function link<T extends Unit>(siblings: ReadonlyMap<T, Keys>, what: 'stage' | 'job'): T[] {
  const units = new Map<string, T>();
  for (const [unit, keys] of siblings) {
    if (units.has(unit.name.toLowerCase())) keys.node.report(`there are two ${what}s named "${unit.name}"`);
    else if (unit.name !== '') units.set(unit.name.toLowerCase(), unit);
  }
  const all = [...units.values()];
  const names = all.map((unit) => unit.name);
  const spell = (name: string): string[] =>
    units.has(name.toLowerCase()) ? [units.get(name.toLowerCase())!.name] : [];
  for (const [unit, keys] of siblings) {
    for (const name of unit.dependsOn.filter((each) => spell(each).length === 0)) {
      const typo = didYouMean(name, names);
      const hint = typo ?? (what === 'job' ? 'a job can depend only on jobs of its own stage' : undefined);
      keys.get('dependsOn')?.report(`unknown ${what} "${name}"`, hint);
    }
    const awaited = namedIn(unit.condition)
      .flatMap(spell)
      .filter((name) => name !== unit.name);
    unit.dependsOn = [...new Set([...unit.dependsOn.flatMap(spell), ...awaited])];
  }
  for (const cycle of new DependencyGraph(all).cycles()) {
    const keys = siblings.get(units.get(cycle[0]!.toLowerCase())!)!;
    (keys.get('dependsOn') ?? keys.node).report(`${what}s depend on each other: ${cycle.join(' -> ')}`);
  }
  return all;
}

/** A sibling that a status function names has to be waited for, or its status would depend on timing. */
function namedIn(condition: Condition | undefined): string[] {
  const args = condition ? statusCallsIn(condition.expression).flatMap((call) => call.args) : [];
  return args.flatMap((arg) => (arg.kind === 'literal' ? [printed(arg.value)] : []));
}

// What `orch list` and `orch plan` print.

import { toJson } from '@orch/core';
import { fit, table } from './columns.js';
import { labelOf, type Outline, type OutlinedStep } from './outline.js';
import { inert, type Style } from './style.js';

const MAX_DETAIL = 80;

function aboutOf({ description, detail }: OutlinedStep, style: Style): string {
  if (description) return inert(description).trim();
  return detail ? style.dim(fit(inert(detail), MAX_DETAIL)) : '';
}

function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

function phasesOf(steps: readonly OutlinedStep[]): OutlinedStep[][] {
  const phases: OutlinedStep[][] = Array.from({ length: (steps.at(-1)?.phase ?? -1) + 1 }, () => []);
  for (const step of steps) phases[step.phase]!.push(step);
  return phases;
}

/** Each line of the steps starts with a name that `orch run` takes. Handlers follow under their headings. */
export function listLines([main, ...handlers]: Outline, style: Style): string[] {
  const rows = (steps: OutlinedStep[]): string[] =>
    table(steps.map((step) => [inert(step.name), aboutOf(step, style)]));
  return [
    ...rows(main.steps),
    ...handlers.flatMap(({ name, steps }) => ['', style.bold(`${name}:`), ...rows(steps).map((row) => `  ${row}`)]),
  ];
}

function totalOf(steps: readonly OutlinedStep[]): string {
  const total = `${plural(steps.length, 'step')} in ${plural(phasesOf(steps).length, 'phase')}`;
  if (steps.every((step) => step.instances === undefined)) return total;
  const count = steps.reduce((sum, { instances }) => sum + (instances === undefined ? 1 : (instances ?? 0)), 0);
  const unknown = steps.some((step) => step.instances === null) ? ', and those that only the run can count' : '';
  return `${total}; ${count} after fan-out${unknown}`;
}

export function planLines([main, ...handlers]: Outline, style: Style): string[] {
  const groups = [...phasesOf(main.steps).map((steps, phase) => ({ name: `Phase ${phase}`, steps })), ...handlers];
  const all = groups.flatMap((group) => group.steps);
  const rows = table(all.map((step) => [inert(labelOf(step)), aboutOf(step, style)])).values();
  const lines = groups.flatMap(({ name, steps }) => [style.bold(name), ...steps.map(() => `  ${rows.next().value}`)]);
  return [...lines, style.dim(totalOf(main.steps))];
}

/** Its shape is a promise to users. */
export function planJson([main, ...handlers]: Outline): string {
  const described = (steps: OutlinedStep[]): unknown[] =>
    steps.map((step) => ({ ...step, instances: step.instances === undefined ? 1 : step.instances }));
  const plan = {
    version: 1,
    phases: phasesOf(main.steps).map((steps) => steps.map((step) => step.name)),
    steps: described(main.steps),
    handlers: Object.fromEntries(handlers.map(({ name, steps }) => [name, described(steps)])),
  };
  return toJson(plan, 2);
}

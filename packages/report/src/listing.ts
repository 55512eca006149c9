// What `orch list` and `orch plan` print.

import { toJson } from '@orch/core';
import { fit, type Row, table } from './columns.js';
import { describeEdges, innerOf, type Listing, labelOf, type OutlinedStep } from './outline.js';
import { inert, type Style } from './style.js';

const MAX_DETAIL = 80;

function aboutOf({ description, detail, service }: OutlinedStep, style: Style): string {
  const about = description ? inert(description).trim() : detail ? style.dim(fit(inert(detail), MAX_DETAIL)) : '';
  return service ? `${about}  (service)` : about;
}

function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

function phasesOf(steps: readonly OutlinedStep[]): OutlinedStep[][] {
  const phases: OutlinedStep[][] = Array.from({ length: (steps.at(-1)?.phase ?? -1) + 1 }, () => []);
  for (const step of steps) phases[step.phase]!.push(step);
  return phases;
}

/** A row for the step, and indented ones for those inside it. */
function rowsOf(
  step: OutlinedStep,
  cells: (step: OutlinedStep, isMember: boolean) => [string, string],
  indent = '',
  isMember = false,
): Row[] {
  const [title, about] = cells(step, isMember);
  const inner = innerOf(step).flatMap((each) => rowsOf(each, cells, `${indent}  `, !step.steps));
  return [[indent + inert(title), about], ...inner];
}

/** The phases tell the edges between whole steps, so only the others are written out. */
function planCells(step: OutlinedStep, isMember: boolean, style: Style): [string, string] {
  const edges = step.edges || isMember ? inert(describeEdges(step)) : '';
  return [labelOf(step), [aboutOf(step, style), edges && `(${edges})`].filter(Boolean).join('  ')];
}

/** Each unindented line of the steps starts with a name that `orch run` takes. Handlers follow under their headings. */
export function listLines([main, ...handlers]: Listing, style: Style): string[] {
  const rows = (steps: OutlinedStep[]): string[] =>
    table(steps.flatMap((step) => rowsOf(step, (each) => [each.name, aboutOf(each, style)])));
  return [
    ...rows(main.steps),
    ...handlers.flatMap(({ name, steps }) => ['', style.bold(`${name}:`), ...rows(steps).map((row) => `  ${row}`)]),
  ];
}

function countInside(steps: readonly OutlinedStep[]): number {
  return steps.reduce((sum, { steps: inner = [] }) => sum + inner.length + countInside(inner), 0);
}

function totalOf(steps: readonly OutlinedStep[]): string {
  const total = `${plural(steps.length, 'step')} in ${plural(phasesOf(steps).length, 'phase')}`;
  const inside = countInside(steps);
  if (inside > 0) return `${total}, and ${inside} inside`;
  if (steps.every((step) => step.instances === undefined)) return total;
  const count = steps.reduce((sum, { instances }) => sum + (instances === undefined ? 1 : (instances ?? 0)), 0);
  const unknown = steps.some((step) => step.instances === null) ? ', and those that only the run can count' : '';
  return `${total}; ${count} after fan-out${unknown}`;
}

export function planLines([main, ...handlers]: Listing, style: Style): string[] {
  const groups = [...phasesOf(main.steps).map((steps, phase) => ({ name: `Phase ${phase}`, steps })), ...handlers];
  const rows = groups.map(({ steps }) => steps.flatMap((step) => rowsOf(step, (...row) => planCells(...row, style))));
  // One table for all the groups, so that their columns line up.
  const aligned = table(rows.flat()).values();
  const lines = groups.flatMap(({ name }, at) => [
    style.bold(name),
    ...rows[at]!.map(() => `  ${aligned.next().value}`),
  ]);
  return [...lines, style.dim(totalOf(main.steps))];
}

/** Its shape is a promise to users. */
export function planJson([main, ...handlers]: Listing): string {
  const described = (steps: OutlinedStep[]): unknown[] =>
    steps.map((step) => ({
      ...step,
      instances: step.instances === undefined ? 1 : step.instances,
      steps: step.steps && described(step.steps),
      members: step.members && described(step.members),
    }));
  const plan = {
    version: 1,
    phases: phasesOf(main.steps).map((steps) => steps.map((step) => step.name)),
    steps: described(main.steps),
    handlers: Object.fromEntries(handlers.map(({ name, steps }) => [name, described(steps)])),
  };
  return toJson(plan, 2);
}

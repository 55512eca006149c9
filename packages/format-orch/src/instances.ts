// Lists the instances of a step: their names, their arguments and their edges.

import { didYouMean, type Fields, type InstanceName, type Scope, StepFailure, toJson, toText } from '@orch/core';
import { inPackages, type StepDefinition } from './definition.js';
import type { Edge } from './edges.js';
import { type Evaluator, parseTemplate, soleExpression } from './expressions.js';
import { checkCount } from './matrix.js';
import type { Package } from './workspace/manifest.js';

const MAX_LABEL = 60;
/** What only a run can tell: the context, other steps, the environment and times such as `-1d`. */
const NEEDS_RUN = /\b(context|steps|env|run|Date|random)\b|(^|\.\.|")[-+]?\d+[a-zA-Z](\.\.|")/;

/** The scope for what does not need the run. */
export const NO_RUN = { context: {}, startedAt: 0 } as Scope;

export interface Instance {
  /** What stands within the brackets of its name. */
  label: string;
  /** Counts from 1 among those with the same label. */
  nth: number;
  args: Fields;
  /** Instances that it depends on, of other steps or of its own. */
  edges: readonly InstanceName[];
  /** The instance that it follows. */
  followed?: { step: string; instance: Instance };
  /** The package that it runs in. */
  package?: Package;
}

const NO_EDGES: readonly InstanceName[] = [];

/** Whether it has lists of its own, which multiply its packages or the instances that it follows. */
export function hasLists(step: StepDefinition): boolean {
  return (step.matrix ?? step.each ?? step.function?.items) !== undefined;
}

export function fansOut(step: StepDefinition): boolean {
  return hasLists(step) || step.follows !== undefined || inPackages(step);
}

export function needsRun(written: unknown): boolean {
  return NEEDS_RUN.test(toJson(written));
}

export function isEdgeKnown({ instance }: Edge, step: StepDefinition): boolean {
  return !instance!.includes('${{') || !needsRun([instance, step.with]);
}

export function argsOf({ name, dir }: Package): Fields {
  return { package: name, dir };
}

export function fullNameOf(step: string, { label, nth }: Pick<Instance, 'label' | 'nth'>): string {
  return nth > 1 ? `${step}[${label}]#${nth}` : `${step}[${label}]`;
}

export interface Listing {
  name: string;
  step: StepDefinition;
  toInstances: readonly Edge[];
  evaluator: Evaluator;
  /** One for each package or followed instance, or else just one, each with the step's own combinations. */
  groups: readonly { followed?: Instance; package?: Package; combinations: readonly Fields[] }[];
}

/** Throws StepFailure. */
export function listInstances({ name, step, toInstances, evaluator, groups }: Listing): Instance[] {
  checkCount(groups.reduce((sum, group) => sum + group.combinations.length, 0));
  const counts = new Map<string, number>();
  const isEdgeList = edgeListTest(name, toInstances);
  const follows = String(step.follows);
  return groups.flatMap(({ followed, package: where, combinations }) =>
    combinations.map((values, index): Instance => {
      const named = Object.keys(values).filter((key) => !isEdgeList(key, values[key]));
      const own = (named.length > 0 ? named : Object.keys(values)).map((key) => labelOf(values[key], index));
      const start = followed?.label ?? where?.name;
      const label = start === undefined ? own.join(',') : [start, ...own].join(',');
      const nth = (counts.get(label) ?? 0) + 1;
      const args = start === undefined ? values : { ...(followed?.args ?? argsOf(where!)), ...values };
      counts.set(label, nth);
      const edges = toInstances.length > 0 ? namesFor(step, toInstances, evaluator, args) : NO_EDGES;
      if (!followed) return { label, nth, args, edges, package: where };
      const edge = { fanOut: follows, instance: followed.label, nth: followed.nth };
      return { label, nth, args, edges: [edge, ...edges], followed: { step: follows, instance: followed } };
    }),
  );
}

/** The instances that these edges name, for a step or an instance with these arguments. Throws StepFailure. */
export function namesFor(
  step: StepDefinition,
  edges: readonly Edge[],
  evaluator: Evaluator,
  args: Fields = {},
): InstanceName[] {
  // The rest of `with` may need the very instances that are being named.
  const needed = Object.entries(step.with ?? {}).filter(([key]) => edges.some((edge) => mentions(edge, key)));
  evaluator.args = args;
  if (needed.length > 0) evaluator.args = { ...args, ...(evaluator.resolve(Object.fromEntries(needed)) as Fields) };
  return edges.flatMap(({ step: fanOut, instance = '', key }) =>
    labelsOf(instance, evaluator).map((label) => ({ fanOut, instance: label, orderOnly: key === 'after' })),
  );
}

/** Throws StepFailure if an edge to one of the step's own instances leads nowhere, or they form a cycle. */
export function checkOwnEdges(
  name: string,
  instances: readonly Instance[],
  cyclesOf: (steps: { name: string; dependsOn: string[] }[]) => string[][],
): void {
  const labels = new Set(instances.map(({ label }) => label));
  for (const instance of instances) checkExist(fullNameOf(name, instance), instance.edges, name, labels);
  const ownOf = ({ edges }: Instance): string[] => edges.flatMap((edge) => (edge.fanOut === name ? edge.instance : []));
  const [cycle] = cyclesOf(instances.map((instance) => ({ name: instance.label, dependsOn: ownOf(instance) })));
  if (cycle) throw new StepFailure(describeCycle(cycle.map((label) => `${name}[${label}]`)));
}

/** Throws StepFailure if one of the edges to a fan-out names none of its instances. */
export function checkExist(
  dependent: string,
  edges: readonly InstanceName[],
  fanOut: string,
  labels: ReadonlySet<string>,
): void {
  const missing = edges.find((edge) => edge.fanOut === fanOut && !labels.has(edge.instance))?.instance;
  if (missing === undefined) return;
  const hint = didYouMean(missing, labels);
  throw new StepFailure(
    `${dependent} depends on ${fanOut}[${missing}], which does not exist${hint ? `; ${hint}` : ''}`,
  );
}

export function describeCycle(cycle: readonly string[]): string {
  const shown = cycle.length > 50 ? [...cycle.slice(0, 20), '...', ...cycle.slice(-20)] : cycle;
  return `the dependencies form a cycle: ${shown.join(' -> ')}`;
}

function labelOf(value: unknown, index: number): string {
  const text = toText(value).replace(/\p{Cc}+/gu, ' ');
  return typeof value === 'object' && text.length > MAX_LABEL ? `#${index + 1}` : text;
}

/** A list gives a label for each item, and null gives none. */
function labelsOf(written: string, evaluator: Evaluator): string[] {
  let labels = [''];
  for (const part of parseTemplate(written)) {
    const value = typeof part === 'string' ? part : evaluator.value(part);
    const items = Array.isArray(value) || value instanceof Set ? [...value] : value === null ? [] : [value];
    labels = labels.flatMap((start) => items.map((item) => start + labelOf(item, 0)));
  }
  return labels;
}

function mentions({ instance = '' }: Edge, key: string): boolean {
  return instance.includes('${{') && instance.split(/[^\w$-]+/).includes(key);
}

/** An argument that only says what an instance depends on is no part of its name, or nothing could name it. */
function edgeListTest(name: string, edges: readonly Edge[]): (key: string, value: unknown) => boolean {
  if (edges.length === 0) return () => false;
  const own = new Set(edges.map((edge) => edge.step === name && soleExpression(edge.instance ?? '')?.text));
  return (key, value) => own.has(`args.${key}`) || (Array.isArray(value) && edges.some((edge) => mentions(edge, key)));
}

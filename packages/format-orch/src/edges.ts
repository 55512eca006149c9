// What a step's `depends_on`, `after` and `follows` name: whole steps, or single instances of them.

import { inPackages, listOf, type StepDefinition, type Steps } from './definition.js';

export interface Edge {
  step: string;
  /** What stands within the brackets, which may hold expressions. Absent for a whole step. */
  instance?: string;
  /** Between steps that run in packages: whether it leads to the same package, or to those that it depends on. */
  packages?: 'own' | 'dependencies';
  /** Where it is written. */
  key: 'depends_on' | 'after';
  index: number;
}

/** The edges of one step, as far as the file tells. */
export interface Edges {
  /** With those that name no step. */
  all: readonly Edge[];
  /** Whole steps. */
  dependsOn: string[];
  /** Other steps, whose single instances it depends on. */
  links: string[];
  toInstances: readonly Edge[];
  toPackages: readonly Edge[];
}

const NONE: readonly Edge[] = [];

type Names = ReadonlyMap<string, StepDefinition>;

/** A step whose own name looks like an instance's is found by that name. */
function parseEdge(text: string, from: string, names: Names): Pick<Edge, 'step' | 'instance' | 'packages'> {
  const other = names.get(text);
  if (other && text !== from && inPackages(other) && inPackages(names.get(from)!))
    return { step: text, packages: 'own' };
  if (!other && text.startsWith('^')) return { step: text.slice(1), packages: 'dependencies' };
  if (names.has(text) || !text.endsWith(']')) return { step: text };
  for (let open = text.indexOf('['); open > 0; open = text.indexOf('[', open + 1)) {
    if (names.has(text.slice(0, open))) return { step: text.slice(0, open), instance: text.slice(open + 1, -1) };
  }
  return { step: text };
}

function writtenEdges(name: string, step: StepDefinition | undefined, names: Names): Edge[] {
  const written = (key: Edge['key']): Edge[] =>
    listOf(step?.[key]).map((text, index) => {
      const { step: other, instance, packages } = parseEdge(text, name, names);
      return { step: other, instance, packages, key, index };
    });
  return step?.after === undefined ? written('depends_on') : [...written('depends_on'), ...written('after')];
}

export const isWhole = ({ instance, packages }: Edge): boolean => instance === undefined && packages === undefined;

/** The edges of the steps that it reaches through packages, which a package without such a step passes on to it. */
export function passedEdges(name: string, names: Names, key?: Edge['key']): Edge[] {
  const reached = new Set([name]);
  const passed: Edge[] = [];
  for (const from of reached) {
    for (const edge of writtenEdges(from, names.get(from), names)) {
      if (key && edge.key !== key) continue;
      if (edge.packages && names.has(edge.step)) reached.add(edge.step);
      if (from !== name) passed.push(edge);
    }
  }
  return passed;
}

/** `names` are the steps of its section. */
export function edgesOf(name: string, step: StepDefinition, names: Names): Edges {
  const all = writtenEdges(name, step, names);
  if (step.follows === undefined && all.every(isWhole))
    return { all, dependsOn: all.map((edge) => edge.step), links: [], toInstances: NONE, toPackages: NONE };
  const toPackages = all.filter(({ packages }) => packages);
  const toInstances = all.filter(({ instance }) => instance !== undefined);
  const linked = [...all, ...(toPackages.length > 0 ? passedEdges(name, names) : [])].flatMap((edge) =>
    edge.step === name || isWhole(edge) ? [] : edge.step,
  );
  return {
    all,
    dependsOn: all.filter(isWhole).map((edge) => edge.step),
    links: [...new Set([...listOf(step.follows), ...linked])],
    toInstances,
    toPackages,
  };
}

/** A section's steps with their edges, as a graph takes them. */
export function graphStepsOf(steps: Steps): (Edges & { name: string })[] {
  const names = new Map(steps);
  return steps.map(([name, step]) => ({ name, ...edgesOf(name, step, names) }));
}

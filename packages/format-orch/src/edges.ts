// What a step's `depends_on`, `after` and `follows` name: whole steps, or single instances of them.

import { listOf, type StepDefinition, type Steps } from './definition.js';

export interface Edge {
  step: string;
  /** What stands within the brackets, which may hold expressions. Absent for a whole step. */
  instance?: string;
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
}

type Names = Pick<ReadonlySet<string>, 'has'>;

/** A step whose own name looks like an instance's is found by that name. */
function parseEdge(text: string, names: Names): Pick<Edge, 'step' | 'instance'> {
  if (names.has(text) || !text.endsWith(']')) return { step: text };
  for (let open = text.indexOf('['); open > 0; open = text.indexOf('[', open + 1)) {
    if (names.has(text.slice(0, open))) return { step: text.slice(0, open), instance: text.slice(open + 1, -1) };
  }
  return { step: text };
}

/** `names` are those of the step's section. */
export function edgesOf(name: string, step: StepDefinition, names: Names): Edges {
  const written = (key: Edge['key']): Edge[] =>
    listOf(step[key]).map((text, index) => ({ ...parseEdge(text, names), key, index }));
  const all = step.after === undefined ? written('depends_on') : [...written('depends_on'), ...written('after')];
  const toInstances = all.filter(({ instance }) => instance !== undefined);
  const linked = toInstances.flatMap((edge) => (edge.step === name ? [] : edge.step));
  return {
    all,
    dependsOn: all.filter(({ instance }) => instance === undefined).map((edge) => edge.step),
    links: [...new Set([...listOf(step.follows), ...linked])],
    toInstances,
  };
}

/** A section's steps with their edges, as a graph takes them. */
export function graphStepsOf(steps: Steps): (Edges & { name: string })[] {
  const names = new Set(steps.map(([name]) => name));
  return steps.map(([name, step]) => ({ name, ...edgesOf(name, step, names) }));
}

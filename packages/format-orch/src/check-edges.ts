// Checks `depends_on`, `after` and `follows`, down to single instances where the file alone tells them.

import { didYouMean, messageOf, StepFailure, toJson } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';
import type { Path } from '@orch/source';
import { type Definition, inPackages, listOf, type Section, type StepDefinition, withDefaults } from './definition.js';
import { type Edge, type Edges, graphStepsOf } from './edges.js';
import { Evaluator, parseTemplate } from './expressions.js';
import {
  checkExist,
  checkOwnEdges,
  describeCycle,
  fansOut,
  fullNameOf,
  type Instance,
  isEdgeKnown,
  listInstances,
  NO_RUN,
  namesFor,
  needsRun,
} from './instances.js';
import { combinations, patternsOf } from './matrix.js';

type Report = (path: Path, message: string, hint?: string) => void;

const MAX_SUGGESTIONS = 100;

export function checkEdges(section: Section, definition: Definition, report: Report): void {
  const written = definition[section] ?? [];
  const steps = new Map(written.map(([name, step]) => [name, withDefaults(step, definition.defaults)]));
  const graph = graphStepsOf(written);
  let isSound = true;
  const refuse: Report = (...problem) => {
    isSound = false;
    report(...problem);
  };
  let suggestions = MAX_SUGGESTIONS;
  const hintFor = (missing: string): string | undefined => {
    if (section !== 'steps' && definition.steps?.some(([name]) => name === missing.replace(/\[.*/s, ''))) {
      return `"${section}" already runs after all of "steps"; remove the dependency`;
    }
    const parts = missing.split(/[,\s]+/);
    if (parts.length > 1 && parts.every((part) => steps.has(part))) return `write a list: [${parts.join(', ')}]`;
    if (/^[^[]*\$\{\{/.test(missing))
      return "an expression can only stand for an instance's name, as in build[${{ args.name }}]";
    return suggestions-- > 0 ? didYouMean(missing.replace(/\[.*/s, ''), steps.keys()) : undefined;
  };
  const checkName = (path: Path, name: string, mend?: string): void => {
    if (!steps.has(name)) refuse(path, `unknown step "${name}"`, hintFor(name));
    else if (mend && !fansOut(steps.get(name)!))
      refuse(path, `"${name}" has no instances, as it does not fan out`, mend);
  };
  for (const { name, all } of graph) {
    for (const { step, instance, packages, key, index } of all) {
      const path = [section, name, key, index];
      checkName(path, step, instance === undefined ? undefined : `write ${step}, or give it a "matrix" or "each"`);
      const plain = packages && [name, step].find((each) => steps.has(each) && !inPackages(steps.get(each)!));
      if (plain !== undefined)
        refuse(
          path,
          `^${step} is for steps that run in packages, and "${plain}" does not`,
          `give it "script" or "packages", or write ${step}`,
        );
      try {
        parseTemplate(instance ?? '');
      } catch (error) {
        refuse(path, messageOf(error));
      }
    }
    for (const followed of listOf(steps.get(name)!.follows)) {
      checkName(
        [section, name, 'follows'],
        followed,
        `write "depends_on: ${followed}", or give it a "matrix" or "each"`,
      );
    }
  }
  const dependencies = new DependencyGraph(graph);
  for (const cycle of dependencies.cycles()) {
    const { all } = dependencies.step(cycle[0]!)!;
    const key = all.find(({ step }) => step === cycle[1])?.key ?? 'follows';
    const hasCaret = cycle.some((name) =>
      dependencies
        .step(name)!
        .toPackages.some((edge) => edge.packages === 'dependencies' && edge.step !== name && cycle.includes(edge.step)),
    );
    const mend =
      'two steps cannot wait for each other, even in different packages; remove one of the edges, or make them one script';
    refuse([section, cycle[0]!, key], describeCycle(cycle), hasCaret ? mend : 'remove one of them');
  }
  if (isSound && graph.some(({ toInstances }) => toInstances.length > 0)) {
    checkInstances(dependencies.phases().flat(), steps, (path, message) => report([section, ...path], message));
  }
}

/** `graph` is in plan order. */
function checkInstances(
  graph: readonly (Edges & { name: string })[],
  steps: ReadonlyMap<string, StepDefinition>,
  report: Report,
): void {
  const listed = new Map<string, { instances: Instance[]; labels: Set<string> }>();
  const named = new Set(graph.flatMap(({ links }) => links));
  for (const { name, toInstances, links } of graph) {
    const step = steps.get(name)!;
    const known = toInstances.filter((edge) => isEdgeKnown(edge, step));
    if (known.length === 0 && !named.has(name)) continue;
    try {
      const evaluator = new Evaluator(NO_RUN, {});
      // An edge that is left out could change the instances' names.
      const instances = known.length === toInstances.length && staticInstances(name, step, known, listed, evaluator);
      if (instances) listed.set(name, { instances, labels: new Set(instances.map(({ label }) => label)) });
      if (instances) checkOwnEdges(name, instances, (own) => new DependencyGraph(own).cycles());
      const literal = known.filter((edge) => !fansOut(step) || !edge.instance!.includes('${{'));
      const dependents = instances
        ? instances.map((instance) => [fullNameOf(name, instance), instance.edges] as const)
        : [[name, namesFor(step, literal, evaluator)] as const];
      for (const link of links.filter((other) => listed.has(other))) {
        for (const [dependent, edges] of dependents) checkExist(dependent, edges, link, listed.get(link)!.labels);
      }
    } catch (error) {
      if (!(error instanceof StepFailure)) throw error;
      const [edge] = known;
      if (edge) report([name, edge.key, ...(known.length === 1 ? [edge.index] : [])], error.message);
    }
  }
}

function staticInstances(
  name: string,
  step: StepDefinition,
  toInstances: readonly Edge[],
  listed: ReadonlyMap<string, { instances: Instance[] }>,
  evaluator: Evaluator,
): Instance[] | undefined {
  const { matrix = {}, each, follows } = step;
  const followed = follows === undefined ? [undefined] : listed.get(String(follows))?.instances;
  const lists = [each, ...Object.values(matrix)];
  const isOpen = (list: unknown): boolean =>
    patternsOf(list) !== undefined ||
    (typeof list === 'string' && needsRun(list)) ||
    toJson(list ?? null).includes('${{');
  if (inPackages(step)) return undefined;
  if ((step.matrix ?? each ?? follows) === undefined || step.function || !followed || lists.some(isOpen))
    return undefined;
  const own = combinations(step, evaluator, new Map());
  const groups = followed.map((instance) => ({ followed: instance, combinations: own }));
  return listInstances({ name, step, toInstances, evaluator, groups });
}

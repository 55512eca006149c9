// Checks the files that a pipeline names: step modules and nested pipelines.

import type { Diagnostic } from '@orch/core';
import type { Path } from '@orch/source';
import {
  listOf,
  type Problem,
  SECTIONS,
  type Section,
  type StepDefinition,
  withDefaults,
  withWildcards,
} from './definition.js';
import { graphStepsOf } from './edges.js';
import { fansOut } from './instances.js';
import type { PipelineFile } from './pipeline-file.js';

interface Reference {
  section: Section;
  step: string;
  path: Path;
}

export async function checkReferences(from: PipelineFile): Promise<(Problem | Diagnostic)[]> {
  const { definition, host } = from;
  const checks = new Map<string, { file: string; run(): Promise<Diagnostic[]>; references: Reference[] }>();
  for (const section of SECTIONS) {
    for (const [name, own] of definition[section] ?? []) {
      const step = withDefaults(own, definition.defaults);
      const add = (id: string, key: Path, file: string, run: () => Promise<Diagnostic[]>): void => {
        if (!checks.has(id)) checks.set(id, { file, run, references: [] });
        checks.get(id)!.references.push({ section, step: name, path: key });
      };
      const addModule = (target: string, ...key: string[]): void => {
        const { file, name: exported } = from.target(target);
        if (!target.includes('${{')) add(`exec ${target}`, key, file, () => host.checkModule(file, exported));
      };
      if (step.exec !== undefined) addModule(step.exec, 'exec');
      if (step.call !== undefined) addModule(step.call, 'call');
      if (typeof step.pretest === 'object') addModule(step.pretest.exec, 'pretest', 'exec');
      if (typeof step.donetest === 'object') addModule(step.donetest.exec, 'donetest', 'exec');
      if (step.pipeline === undefined || step.pipeline.includes('${{')) continue;
      const [file, certain] = [from.path(step.pipeline), section === 'steps' && alwaysRuns(step)];
      add(`pipeline ${certain} ${file}`, ['pipeline'], file, () => host.checkNested(file, certain));
    }
  }
  const problems: (Problem | Diagnostic)[] = [];
  for (const { file, run, references } of checks.values()) {
    const found = await run();
    if (found.length === 0) continue;
    const isGenerated = await generatedFor(from, file);
    const faulty = references.filter((reference) => !isGenerated(reference));
    if (faulty.length > 0) problems.push(...found.filter(({ location }) => location));
    for (const { section, step, path } of faulty) {
      for (const { message, hint, location } of found)
        if (!location) problems.push({ path: [section, step, ...path], message, hint });
    }
  }
  return problems;
}

function alwaysRuns(step: StepDefinition): boolean {
  return step.if === undefined && step.donetest === undefined && step.when !== 'failure' && !fansOut(step);
}

/** Tells whether a file is among the outputs of a step's ancestors. */
async function generatedFor(
  { definition, dir }: PipelineFile,
  file: string,
): Promise<(reference: Reference) => boolean> {
  const [{ Globs }, { DependencyGraph }] = await Promise.all([
    import('@orch/files/glob'),
    import('@orch/core/dependency-graph'),
  ]);
  const makersIn = (section: Section): string[] =>
    (definition[section] ?? [])
      .filter(([, step]) => {
        const patterns = withWildcards(listOf(step.outputs ?? definition.defaults?.outputs));
        return patterns.length > 0 && new Globs(dir, patterns, { contents: true }).covers(file);
      })
      .map(([name]) => name);
  const makers = new Map(SECTIONS.map((section) => [section, makersIn(section)]));
  const after = new Map<Section, Set<string>>();
  return ({ section, step }) => {
    if (section !== 'steps' && makers.get('steps')!.length > 0) return true;
    if (!after.has(section)) {
      const steps = graphStepsOf(definition[section]!);
      const own = new Set(makers.get(section));
      const next = steps.flatMap(({ name, dependsOn, links }) =>
        [...dependsOn, ...links].some((other) => own.has(other)) ? name : [],
      );
      after.set(section, new Set(new DependencyGraph(steps).withDescendants(next).map(({ name }) => name)));
    }
    return after.get(section)!.has(step);
  };
}

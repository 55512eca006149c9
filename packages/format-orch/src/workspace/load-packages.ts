// Reads the workspace of a file whose steps run in packages, and checks those steps against it.

import { type Diagnostic, didYouMean, InvalidInput, listSome } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';
import { displayPath } from '@orch/files';
import { inPackages, listOf, type Problem, SECTIONS, type StepDefinition, withDefaults } from '../definition.js';
import { type Edges, edgesOf } from '../edges.js';
import { hasLists } from '../instances.js';
import type { PipelineFile } from '../pipeline-file.js';
import type { Package } from './manifest.js';
import { PackageSteps } from './package-steps.js';
import { readWorkspace, type Workspace } from './workspace.js';

/** Its path starts below the step. */
type StepProblem = Problem;

/** Fills in `from.workspace` and `from.packageSteps`. */
export async function loadPackages(from: PipelineFile): Promise<(Problem | Diagnostic)[]> {
  const { definition, dir, host } = from;
  try {
    from.workspace = await readWorkspace(dir, host);
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    return [...error.diagnostics];
  }
  const problems: Problem[] = [];
  for (const section of SECTIONS) {
    const written = definition[section] ?? [];
    const steps = new Map(written.map(([name, step]) => [name, withDefaults(step, definition.defaults)]));
    const packageSteps = new PackageSteps(from.workspace, steps);
    from.packageSteps.set(written, packageSteps);
    for (const [name, step] of steps) {
      const edges = edgesOf(name, step, steps);
      const found = missingInstances(packageSteps, steps, edges);
      if (inPackages(step))
        found.push(...checkPackages(packageSteps, name, step), ...cycleOf(packageSteps, name, edges));
      problems.push(...found.map((problem) => ({ ...problem, path: [section, name, ...problem.path] })));
    }
  }
  return problems;
}

function checkPackages(packageSteps: PackageSteps, name: string, { packages, script }: StepDefinition): StepProblem[] {
  const { workspace } = packageSteps;
  const patterns = listOf(packages);
  const unmatched = patterns.flatMap((pattern, index): StepProblem[] => {
    if (pattern.startsWith('!') || workspace.matching(pattern).length > 0) return [];
    const known = workspace.packages.flatMap((each) => [each.name, each.dir]);
    const hint =
      didYouMean(pattern, known) ?? `the packages are ${listSome(workspace.packages.map((each) => each.name))}`;
    return [{ path: ['packages', index], message: `no package's name or folder matches "${pattern}"`, hint }];
  });
  if (workspace.packages.length === 0 && packageSteps.packagesOf(name).size === 0) {
    const message = `no folder with a package.json matches the workspace's patterns: ${listSome(workspace.manager.patterns ?? [])}`;
    return [{ path: [script === undefined ? 'packages' : 'script'], message }];
  }
  if (unmatched.length > 0 || script === undefined || packageSteps.packagesOf(name).size > 0) return unmatched;
  return [missingScript(workspace, workspace.select(patterns), script)];
}

function missingScript({ root }: Workspace, looked: readonly Package[], script: string): StepProblem {
  const files = listSome(looked.map(({ file }) => displayPath(file)));
  const near = didYouMean(script, new Set(looked.flatMap(({ scripts }) => [...scripts.keys()])));
  const inRoot = root.scripts.has(script) ? `for the one in ${displayPath(root.file)}, add "packages: ."` : undefined;
  const hint = [inRoot ?? near, 'for a command, write "run" in place of "script"'].filter(Boolean).join('\n  ');
  return {
    path: ['script'],
    message: `no package has a script named "${script}"${files && `: not in ${files}`}`,
    hint,
  };
}

/** Edges such as `build[core]`, to a step that has one instance in each of its packages. */
function missingInstances(
  packageSteps: PackageSteps,
  steps: ReadonlyMap<string, StepDefinition>,
  { toInstances }: Edges,
): StepProblem[] {
  return toInstances.flatMap(({ step, instance = '', key, index }) => {
    const other = steps.get(step)!;
    if (!inPackages(other) || hasLists(other) || instance.includes('${{')) return [];
    const names = [...packageSteps.packagesOf(step)].map(({ name }) => name);
    if (names.length === 0 || names.includes(instance)) return [];
    const hint = didYouMean(instance, names) ?? `it runs in ${listSome(names)}`;
    return [{ path: [key, index], message: `${step}[${instance}] does not exist`, hint }];
  });
}

function cycleOf(packageSteps: PackageSteps, name: string, { toPackages }: Edges): StepProblem[] {
  const edge = toPackages.find(({ step }) => step === name);
  if (!edge) return [];
  const graph = new DependencyGraph(
    Array.from(packageSteps.packagesOf(name), (each) => {
      const found = packageSteps.reach(name, each).found.filter(({ step }) => step === name);
      return { name: each.dir, dependsOn: found.map((visit) => visit.package.dir), package: each };
    }),
  );
  const stops = graph.cycles()[0]?.map((dir) => graph.step(dir)!.package);
  if (!stops) return [];
  const cycle = stops.flatMap((stop, at) => (at === 0 ? stop : wayBetween(stops[at - 1]!, stop)));
  const files = cycle.slice(1).map((next, at) => `${displayPath(cycle[at]!.file)} names ${next.name}`);
  const message = `the packages form a cycle, so ^${name} has no order: ${cycle.map((each) => each.name).join(' -> ')}`;
  return [{ path: [edge.key, edge.index], message, hint: files.join('\n  ') }];
}

/** The shortest chain of dependencies, without its start. */
function wayBetween(start: Package, end: Package): Package[] {
  const ways = new Map<Package, Package[]>([[start, []]]);
  for (const [from, way] of ways) {
    if (from === end) break;
    for (const next of from.dependencies) if (!ways.has(next)) ways.set(next, [...way, next]);
  }
  return ways.get(end) ?? [end];
}

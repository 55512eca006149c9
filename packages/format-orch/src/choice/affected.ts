// For --since: which steps and instances a set of changed files can affect.

import path from 'node:path';
import { type Changes, type Fields, StepFailure } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';
import { foldersUpFrom, statOf } from '@orch/files';
import { Globs } from '@orch/files/glob';
import { pathWords } from '../actions.js';
import { coarsePatterns, isGathering, listOf, type StepDefinition } from '../definition.js';
import { Evaluator } from '../expressions.js';
import { fansOut, fullNameOf, type Instance, NO_RUN, needsRun } from '../instances.js';
import type { KnownInstances } from '../known-instances.js';
import { patternsOf } from '../matrix.js';
import type { NativeStep } from '../native-step.js';
import { programsOf } from '../programs.js';
import type { Package } from '../workspace/manifest.js';
import type { Workspace } from '../workspace/workspace.js';
import { ALL, changesWithin, Labels } from './part.js';

export interface Affected {
  labels: Labels;
  /** Those of them that are affected by more than the steps of the pipeline that they nest. */
  fromOutside: Labels;
}

/** An instance, or all that a step may have in a package or outside any. */
type Subject = Partial<Pick<Instance, 'label' | 'nth' | 'args' | 'package'>>;

class ChangedFiles {
  /** By each of them, and each folder above them, those that are at or below it. */
  private readonly below = new Map<string, string[]>();
  private readonly packages = new Set<Package>();
  readonly isOutsidePackages: boolean = false;

  constructor(
    private readonly files: readonly string[],
    workspace: Workspace | undefined,
  ) {
    for (const file of files) {
      for (const place of foldersUpFrom(file)) {
        if (this.below.has(place)) this.below.get(place)!.push(file);
        else this.below.set(place, [file]);
      }
    }
    if (!workspace) return;
    const folders = new Set(workspace.packages.map(({ file }) => path.dirname(file)));
    this.isOutsidePackages = files.some((file) => !foldersUpFrom(file).some((folder) => folders.has(folder)));
    const all = [...new Set([workspace.root, ...workspace.packages])];
    const dependents = new Map(all.map((each) => [each, [] as Package[]]));
    for (const each of all) {
      if (this.has(path.dirname(each.file))) this.packages.add(each);
      for (const dependency of each.dependencies) dependents.get(dependency)!.push(each);
    }
    for (const each of this.packages) for (const dependent of dependents.get(each)!) this.packages.add(dependent);
  }

  has(place: string): boolean {
    return this.below.has(place);
  }

  /** In its folder, or that of a package which it depends on. */
  reach(where: Package): boolean {
    return this.packages.has(where);
  }

  match(dir: string, patterns: readonly string[], test = (_file: string) => true): boolean {
    // A removed folder such as `[id]` must still be read as a name.
    const globs = new Globs(dir, patterns, { contents: true, bringsBack: () => true });
    const both = [globs];
    if (patterns.some((text) => /[[{(]/.test(text)))
      both.push(globs.knowing(this.files.map((file) => path.relative(dir, file))));
    const isMatch = (each: Globs, file: string): boolean => each.covers(file) && test(file);
    return both.some((each) => each.bases.some((base) => this.below.get(base)?.some((file) => isMatch(each, file))));
  }
}

class Reads {
  private readonly changed: ChangedFiles;

  constructor(
    private readonly changes: Changes,
    workspace: Workspace | undefined,
  ) {
    this.changed = new ChangedFiles(changes.files, workspace);
  }

  /** Leaves aside its ancestors, and the pipeline that it nests. */
  async areChanged(of: NativeStep, subject: Subject): Promise<boolean> {
    const { step, from } = of;
    const { changed } = this;
    const dir = subject.package ? path.dirname(subject.package.file) : from.dir;
    if (step.pipeline !== undefined) return subject.package !== undefined && changed.reach(subject.package);
    if (subject.package && changed.reach(subject.package)) return true;
    if (step.inputs !== undefined && changed.match(dir, inputsOf(step, subject.args))) return true;
    if (await this.isCodeChanged(of, dir)) return true;
    const { label, nth = 1 } = subject;
    const wereRead =
      label === undefined
        ? undefined
        : await this.changes.wereReadBy(fansOut(step) ? fullNameOf(of.name, { label, nth }) : of.name);
    if (wereRead) return true;
    // The `inputs` of a traced step are only a part of what it reads.
    const areKnown = step.cache === 'auto' ? wereRead === false : step.inputs !== undefined;
    if (areKnown || isGathering(step)) return false;
    return subject.package ? changed.isOutsidePackages : true;
  }

  /** A file that its matrix went by is gone. No instance is left to stand for it, but the step's result is another. */
  hasLostInstance({ step, from, name, packages }: NativeStep): boolean {
    const dirs = packages ? Array.from(packages.packagesOf(name), ({ dir }) => from.path(dir)) : [from.dir];
    const lists = Object.values(step.matrix ?? {}).map((list) => coarsePatterns(patternsOf(list)));
    return lists.some(
      (list) => list.length > 0 && dirs.some((dir) => this.changed.match(dir, list, (file) => !statOf(file))),
    );
  }

  private async isCodeChanged({ step, from }: NativeStep, dir: string): Promise<boolean> {
    const tests = [step.pretest, step.donetest];
    for (const target of [
      step.exec,
      step.call,
      ...tests.map((test) => (typeof test === 'object' ? test.exec : undefined)),
    ]) {
      if (target !== undefined && (await this.changes.alterCodeOf(from.target(target).file))) return true;
    }
    const cwd = path.resolve(dir, step.cwd ?? '');
    const commands = [step.run, ...tests.map((test) => (typeof test === 'object' ? undefined : test))];
    const programs = commands.flatMap((run) => (run === undefined ? undefined : programsOf(run, cwd)) ?? []);
    return programs.some(({ direct, indirect }) =>
      [...direct, ...indirect].some((file) => file && this.changed.has(file)),
    );
  }
}

function inputsOf(step: StepDefinition, args: Fields | undefined): string[] {
  const expressions = listOf(step.inputs).filter((pattern) => pattern.includes('${{'));
  if (!args || (expressions.length > 0 && needsRun([expressions, step.with]))) return coarsePatterns(step.inputs);
  try {
    const evaluator = new Evaluator(NO_RUN, {});
    evaluator.args = args;
    if (expressions.length > 0) evaluator.args = { ...args, ...(evaluator.resolve(step.with ?? {}) as Fields) };
    return pathWords(step.inputs, evaluator);
  } catch (error) {
    if (!(error instanceof StepFailure)) throw error;
    return coarsePatterns(step.inputs);
  }
}

/** The pipelines that are being asked, so that one which nests itself is not asked without end. */
const asking = new WeakMap<Changes['files'], Set<string>>();

async function isNestedAffected(of: NativeStep, changes: Changes): Promise<boolean> {
  const pipeline = await of.nested!().catch(() => undefined);
  const files = asking.get(changes.files) ?? new Set<string>();
  if (!pipeline?.isAffectedBy || files.has(pipeline.file)) return true;
  asking.set(changes.files, files.add(pipeline.file));
  try {
    return await pipeline.isAffectedBy(changes);
  } finally {
    files.delete(pipeline.file);
  }
}

/** By the name of each step. What is affected includes its descendants. */
export async function affectedBy(
  changes: Changes,
  steps: readonly NativeStep[],
  known: KnownInstances,
): Promise<Map<string, Affected>> {
  const reads = new Reads(changes, steps[0]?.from.workspace);
  const affected = new Map<string, Affected>();
  /** The steps that wait for a whole step which is affected. So do those that link to them. */
  const behind = new Set<string>();
  const isAffected = (name: string): boolean => !affected.get(name)!.labels.isEmpty;
  for (const of of new DependencyGraph(steps).phases().flat()) {
    const { name, dependsOn, links } = of;
    const fromOutside = new Labels();
    const listed = await known.of(name);
    if (dependsOn.some(isAffected) || links.some((other) => behind.has(other))) {
      behind.add(name);
      fromOutside.add(ALL);
    } else if (reads.hasLostInstance(of)) fromOutside.add(ALL);
    else if (listed) {
      for (const instance of listed.instances) {
        const isBehind = instance.edges.some((edge) => affected.get(edge.fanOut)?.labels.has(edge.instance));
        if (isBehind || (await reads.areChanged(of, instance))) fromOutside.add(instance.label);
      }
      addDependents(name, listed.instances, fromOutside);
    } else {
      const subjects = of.packages ? Array.from(of.packages.packagesOf(name), (each) => ({ package: each })) : [{}];
      const changed = await Promise.all(subjects.map((subject) => reads.areChanged(of, subject)));
      if (links.some(isAffected) || changed.includes(true)) fromOutside.add(ALL);
    }
    affected.set(name, {
      labels: of.nested ? await withNested(of, listed?.instances, fromOutside, changes) : fromOutside,
      fromOutside,
    });
  }
  return affected;
}

/** `fromOutside`, and the instances whose nested pipelines have an affected step. */
async function withNested(
  of: NativeStep,
  instances: readonly Instance[] | undefined,
  fromOutside: Labels,
  changes: Changes,
): Promise<Labels> {
  const labels = new Labels();
  if (!instances?.length) {
    if (!fromOutside.isEmpty || (await isNestedAffected(of, changesWithin(changes, of.name, undefined))))
      labels.add(ALL);
    return labels;
  }
  for (const { label } of instances) {
    if (fromOutside.has(label) || (await isNestedAffected(of, changesWithin(changes, of.name, label))))
      labels.add(label);
  }
  addDependents(of.name, instances, labels, fromOutside);
  return labels;
}

/** The dependents go into `behind` too. */
function addDependents(name: string, instances: readonly Instance[], labels: Labels, behind = labels): void {
  const dependents = new Map<string, string[]>(instances.map(({ label }) => [label, []]));
  for (const { label, edges } of instances) {
    for (const edge of edges) if (edge.fanOut === name) dependents.get(edge.instance)?.push(label);
  }
  const pending = [...dependents.keys()].filter((label) => labels.has(label));
  for (const label of pending) {
    for (const next of dependents.get(label)!) {
      if (labels.add(next)) pending.push(next);
      behind.add(next);
    }
  }
}

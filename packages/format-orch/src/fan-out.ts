// `matrix`, `each`, `follows`, `flow.map` and packages: a flow that runs the instances of a step.

import {
  type Action,
  type Files,
  type FlowHandle,
  type InstanceName,
  type Scope,
  type Step,
  StepFailure,
  toJson,
} from '@orch/core';
import { actionOf, conditionHolds } from './actions.js';
import type { Part } from './choice/part.js';
import { listOf, type OneOrMany, type StepDefinition, within, withWildcards } from './definition.js';
import type { Edges } from './edges.js';
import type { Evaluator } from './expressions.js';
import { itemsOf } from './functions.js';
import { argsOf, checkOwnEdges, fullNameOf, type Instance, type Listing, listInstances } from './instances.js';
import { asList, combinations, findFiles } from './matrix.js';
import type { PipelineFile } from './pipeline-file.js';
import type { PackageSteps } from './workspace/package-steps.js';

/** A step that fans out. */
export interface FanOut {
  from: PipelineFile;
  name: string;
  step: StepDefinition;
  edges: Edges;
  /** Absent unless it runs in packages. */
  packages?: PackageSteps;
  /** Absent if all of the pipeline runs. */
  part?: Part;
  staysUpAs(label: string): boolean;
}

class InstanceStep implements Step {
  readonly name: string;
  readonly dependsOn: string[] | undefined;
  readonly after: string[] | undefined;

  constructor(
    private readonly of: FanOut,
    readonly instance: Instance,
  ) {
    this.name = instance.label;
    if (of.edges.toInstances.length + of.edges.toPackages.length === 0) return;
    const own = instance.edges.filter(({ fanOut }) => fanOut === of.name);
    const counting = new Set(own.flatMap((edge) => (edge.orderOnly ? [] : edge.instance)));
    this.dependsOn = own.map((edge) => edge.instance);
    this.after = this.dependsOn.filter((label) => !counting.has(label));
  }

  /** Where instances have ancestors of their own, `when` is for each to decide. */
  get when(): Step['when'] {
    const { edges, step } = this.of;
    return edges.links.length > 0 || step.when === 'always' ? step.when : undefined;
  }

  get staysUp(): boolean {
    return this.of.staysUpAs(this.name);
  }

  linkedTo(): InstanceName[] {
    return this.instance.edges.filter(({ fanOut }) => fanOut !== this.of.name);
  }

  prepare(scope: Scope): Action {
    const { from, name, step, packages, part } = this.of;
    const { instance } = this;
    const role = part?.roleOf(instance.label);
    if (role?.isKept && !step.service)
      return { kind: 'keep', quiet: (step.run ?? step.script) !== undefined && step.save === undefined };
    const where = instance.package;
    const hasFiles = (step.inputs ?? step.outputs) !== undefined;
    const passedInputs = where && hasFiles ? packages!.inputsPassedTo(name, where) : undefined;
    const inner = instance.followed ? following(scope, instance) : scope;
    return actionOf(from, name, step, inner, { args: instance.args, package: where, passedInputs, role });
  }
}

/** A scope in which each step that the instance follows, directly or in turn, stands for its own instance of it. */
function following(scope: Scope, instance: Instance): Scope {
  const ancestor: Scope['ancestor'] = (name) => {
    for (let at = instance.followed; at; at = at.instance.followed) {
      if (at.step === name) return scope.ancestor(fullNameOf(name, at.instance));
    }
    return scope.ancestor(name);
  };
  return Object.assign(Object.create(scope) as Scope, { ancestor });
}

export function fanOut(of: FanOut, scope: Scope): Action {
  const { from, name, step, edges } = of;
  const evaluator = from.evaluator(scope);

  async function run(flow: FlowHandle): Promise<unknown[]> {
    const listed = await instancesOf(of, evaluator);
    const instances = of.part?.pick(listed, step.follows?.toString()) ?? listed;
    if (instances.length < listed.length) flow.markPartial();
    if (instances.some((instance) => instance.edges.some((edge) => edge.fanOut === name))) {
      const { DependencyGraph } = await import('@orch/core/dependency-graph');
      checkOwnEdges(name, instances, (steps) => new DependencyGraph(steps).cycles());
    }
    const plan = instances.map((instance) => new InstanceStep(of, instance));
    const onFailure = step.fail_fast ? 'drain' : undefined;
    const { outcomes, error } = await flow.fanOut(plan, { maxParallel: step.max_parallel, onFailure });
    const result = outcomes.map((outcome) => outcome.result ?? null);
    if (error) throw new StepFailure(error.message, { result });
    return result;
  }

  // Said once for all, a false condition also guards the expressions that make the instances.
  const isOwn = edges.links.length > 0 && (!dependsOnRun(step) || /\bsteps\b/.test(String(step.if)));
  const isShared = !isOwn && !/\b(args|env)\b/.test(String(step.if));
  const isSkipped = isShared && !conditionHolds(step, evaluator) && dependsOnRun(step);
  return isSkipped ? { kind: 'skip', files: filesOfAll(of) } : { kind: 'flow', run };
}

/** All of them, whatever is chosen to run. Rejects with StepFailure. */
export async function instancesOf(of: FanOut, evaluator: Evaluator): Promise<Instance[]> {
  const { name, step, edges, packages } = of;
  const groups = await groupsOf(of, evaluator);
  const instances = listInstances({ name, step, toInstances: edges.toInstances, evaluator, groups });
  if (edges.toPackages.length > 0) packages!.connect(name, instances, (other) => listedBy(other, evaluator.scope));
  return instances;
}

function listedBy(fanOut: string, scope: Scope): Instance[] {
  return ((scope.instancesOf(fanOut) ?? []) as readonly InstanceStep[]).map(({ instance }) => instance);
}

async function groupsOf({ from, name, step, packages }: FanOut, evaluator: Evaluator): Promise<Listing['groups']> {
  const items = await itemsOf(from, step, evaluator, (value) => asList(value, 'the list of flow.map'));
  const combine = async (dir = from.dir): Promise<ReturnType<typeof combinations>> =>
    combinations(step, evaluator, await findFiles(step, evaluator, dir), items);
  if (packages) {
    const groups = [];
    for (const each of packages.packagesOf(name)) {
      evaluator.args = argsOf(each);
      groups.push({ package: each, combinations: await combine(from.path(each.dir)) });
    }
    return groups;
  }
  if (step.follows === undefined) return [{ combinations: await combine() }];
  const shared = /\bargs\b/.test(listsOf(step)) ? undefined : await combine();
  const groups = [];
  for (const instance of listedBy(String(step.follows), evaluator.scope)) {
    evaluator.args = instance.args;
    groups.push({ followed: instance, combinations: shared ?? (await combine()) });
  }
  return groups;
}

/** The files of whatever instances it might have had. */
function filesOfAll({ from, name, step: { inputs, outputs }, packages }: FanOut): Files | undefined {
  if (inputs === undefined && outputs === undefined) return undefined;
  const narrow = (written: OneOrMany | undefined): string[] => {
    const patterns = withWildcards(
      listOf(written).filter((pattern) => !/^(\$\{\{[^/]*\}\}|!.*\$\{\{.*)$/s.test(pattern)),
    );
    return packages ? [...packages.packagesOf(name)].flatMap(({ dir }) => within(dir, patterns)) : patterns;
  };
  return { dir: from.dir, inputs: narrow(inputs), outputs: narrow(outputs) };
}

function listsOf({ matrix, each }: StepDefinition): string {
  return toJson([matrix, each]);
}

function dependsOnRun(step: StepDefinition): boolean {
  return step.function?.items !== undefined || listsOf(step).includes('${{');
}

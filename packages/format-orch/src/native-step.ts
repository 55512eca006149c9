// The steps of a native pipeline, as the scheduler and the listings see them.

import type { Action, InstanceName, Member, Scope, ShownEdge, Step } from '@orch/core';
import { actionOf } from './actions.js';
import type { Part } from './choice/part.js';
import { inPackages, listOf, type StepDefinition, type Steps, withDefaults } from './definition.js';
import { type Edges, edgesOf, isWhole, passedEdges } from './edges.js';
import { fanOut } from './fan-out.js';
import { fansOut, namesFor } from './instances.js';
import { countCombinations } from './matrix.js';
import type { PipelineFile } from './pipeline-file.js';
import type { PackageSteps } from './workspace/package-steps.js';

interface Section {
  /** Its steps, by name. */
  siblings: ReadonlyMap<string, StepDefinition>;
  plan: NativeStep[];
  dependedOn?: Set<string>;
}

export function planOf(from: PipelineFile, steps: Steps): NativeStep[] {
  const siblings = new Map(steps.map(([name, step]) => [name, withDefaults(step, from.definition.defaults)]));
  const packages = from.packageSteps.get(steps);
  const section: Section = { siblings, plan: [] };
  for (const [name, step] of siblings)
    section.plan.push(new NativeStep(from, name, step, section, inPackages(step) ? packages : undefined));
  return section.plan;
}

export class NativeStep implements Step {
  readonly dependsOn: string[];
  readonly implied: string[] | undefined;
  readonly after: string[] | undefined;
  readonly links: string[];
  readonly description: string | undefined;
  readonly when: Step['when'];
  readonly allowFailure: boolean | undefined;
  readonly save: string | undefined;
  readonly fresh: boolean;
  readonly edges: Edges;
  /** Set on a copy, where only some of the pipeline runs. */
  declare readonly part?: Part;

  constructor(
    readonly from: PipelineFile,
    readonly name: string,
    readonly step: StepDefinition,
    private readonly section: Section,
    readonly packages: PackageSteps | undefined,
  ) {
    const { siblings } = section;
    this.edges = edgesOf(name, step, siblings);
    ({ dependsOn: this.dependsOn, links: this.links } = this.edges);
    if (this.dependsOn.some((other) => siblings.get(other)?.follows !== undefined)) {
      this.implied = this.dependsOn.flatMap((other) => this.followedBy(other));
    }
    // They are its ancestors anyway. This way their files count also where a package has no instance to pass them on.
    const passed = packages
      ? passedEdges(name, siblings, 'depends_on').flatMap((edge) => (isWhole(edge) ? edge.step : []))
      : [];
    if (passed.length > 0) this.implied = [...(this.implied ?? []), ...passed];
    if (step.after !== undefined) {
      const counted = [...listOf(step.depends_on), ...passed];
      const counting = new Set(counted.flatMap((other) => [other, ...this.followedBy(other)]));
      this.after = [...this.dependsOn, ...(this.implied ?? [])].filter((other) => !counting.has(other));
    }
    this.description = step.description?.toString();
    // Each instance then decides for itself.
    this.when = step.when === 'failure' && fansOut(step) && this.links.length > 0 ? 'always' : step.when;
    this.allowFailure = step.allow_failure;
    this.save = step.save?.toString();
    this.fresh = step.cache === false;
  }

  get isService(): boolean {
    return Boolean(this.step.service);
  }

  get staysUp(): boolean {
    return this.staysUpAs('');
  }

  /** Whether it, or one instance, is a service that the command line names or that nothing in the file depends on. */
  staysUpAs(label: string): boolean {
    if (!this.step.service) return false;
    const { section } = this;
    section.dependedOn ??= new Set(
      section.plan.flatMap(({ name, dependsOn, links }) => [...dependsOn, ...links].filter((other) => other !== name)),
    );
    return this.part?.named.has(label) || this.part?.isGathered || !section.dependedOn.has(this.name);
  }

  get detail(): string | undefined {
    const { exec, call, pipeline, run, script } = this.step;
    if (script !== undefined) return `script ${script}`;
    return exec ?? call ?? pipeline ?? (run === undefined ? undefined : listOf(run).join(' ').trim());
  }

  get instances(): Step['instances'] {
    if (!fansOut(this.step)) return undefined;
    return async () => {
      const steps = [this.step, ...this.followedBy(this.name).map((other) => this.siblings.get(other)!)];
      if (steps.some(inPackages)) return (await this.members!())?.length ?? null;
      const counts = await Promise.all(steps.map((step) => countCombinations(step, this.from.dir)));
      return counts.reduce((all, count) => (all === null || count === null ? null : all * count));
    };
  }

  get members(): Step['members'] {
    return fansOut(this.step)
      ? async (): Promise<Member[] | undefined> => (await import('./members.js')).membersOf(this, this.section.plan)
      : undefined;
  }

  get showsMembers(): boolean {
    return this.packages !== undefined || this.edges.toInstances.some(({ step }) => step === this.name);
  }

  get shownEdges(): ShownEdge[] {
    const { step, edges } = this;
    const followed = listOf(step.follows).map((text): ShownEdge => ({ step: text, key: 'follows', text }));
    return [
      ...followed,
      ...edges.all.map(({ step: other, key, index }) => ({ step: other, key, text: listOf(step[key])[index]! })),
    ];
  }

  get nested(): Step['nested'] {
    const { from, step } = this;
    return step.pipeline === undefined ? undefined : () => from.host.load(from.path(step.pipeline!));
  }

  /** A fan-out's instances have the edges in its place. */
  linkedTo(scope: Scope): InstanceName[] {
    return fansOut(this.step) || this.part?.isKeptWhole
      ? []
      : namesFor(this.step, this.edges.toInstances, this.from.evaluator(scope));
  }

  prepare(scope: Scope): Action {
    const { from, name, step, part } = this;
    if (part?.isKeptWhole) {
      // Its instances have values of their own. The fan-outs that it links to would not list theirs.
      const ifPartial = fansOut(step) && this.links.length === 0 ? (): Action => fanOut(this, scope) : undefined;
      return { kind: 'keep', quiet: step.script !== undefined && step.save === undefined, ifPartial };
    }
    return fansOut(step) ? fanOut(this, scope) : actionOf(from, name, step, scope, { role: part?.roleOf('') });
  }

  private get siblings(): Section['siblings'] {
    return this.section.siblings;
  }

  /** The steps that one follows, directly or in turn. */
  private followedBy(name: string): string[] {
    const followed: string[] = [];
    for (
      let next = this.siblings.get(name)?.follows;
      next !== undefined;
      next = this.siblings.get(String(next))?.follows
    ) {
      followed.push(String(next));
    }
    return followed;
  }
}

// The steps of a native pipeline, as the scheduler and the listings see them.

import type { Action, InstanceName, Scope, Step } from '@orch/core';
import { actionOf, type PipelineFile } from './actions.js';
import { listOf, type StepDefinition, type Steps, withDefaults } from './definition.js';
import { type Edges, edgesOf } from './edges.js';
import { fanOut } from './fan-out.js';
import { fansOut, namesFor } from './instances.js';
import { countCombinations } from './matrix.js';

/** The steps of one section, by name. */
type Siblings = ReadonlyMap<string, StepDefinition>;

export function planOf(from: PipelineFile, steps: Steps): Step[] {
  const siblings = new Map(steps.map(([name, step]) => [name, withDefaults(step, from.definition.defaults)]));
  return Array.from(siblings, ([name, step]) => new NativeStep(from, name, step, siblings));
}

class NativeStep implements Step {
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

  constructor(
    readonly from: PipelineFile,
    readonly name: string,
    readonly step: StepDefinition,
    private readonly siblings: Siblings,
  ) {
    this.edges = edgesOf(name, step, siblings);
    ({ dependsOn: this.dependsOn, links: this.links } = this.edges);
    if (this.dependsOn.some((other) => siblings.get(other)?.follows !== undefined)) {
      this.implied = this.dependsOn.flatMap((other) => this.followedBy(other));
    }
    if (step.after !== undefined) {
      const counting = new Set(listOf(step.depends_on).flatMap((other) => [other, ...this.followedBy(other)]));
      this.after = [...this.dependsOn, ...(this.implied ?? [])].filter((other) => !counting.has(other));
    }
    this.description = step.description?.toString();
    // Each instance then decides for itself.
    this.when = step.when === 'failure' && fansOut(step) && this.links.length > 0 ? 'always' : step.when;
    this.allowFailure = step.allow_failure;
    this.save = step.save?.toString();
    this.fresh = step.cache === false;
  }

  get detail(): string | undefined {
    const { exec, pipeline, run } = this.step;
    return exec ?? pipeline ?? (run === undefined ? undefined : listOf(run).join(' ').trim());
  }

  get instances(): Step['instances'] {
    if (!fansOut(this.step)) return undefined;
    return async () => {
      const steps = [this.step, ...this.followedBy(this.name).map((other) => this.siblings.get(other)!)];
      const counts = await Promise.all(steps.map((step) => countCombinations(step, this.from.dir)));
      return counts.reduce((all, count) => (all === null || count === null ? null : all * count));
    };
  }

  /** A fan-out's instances have the edges in its place. */
  linkedTo(scope: Scope): InstanceName[] {
    return fansOut(this.step) ? [] : namesFor(this.step, this.edges.toInstances, this.from.evaluator(scope));
  }

  prepare(scope: Scope): Action {
    return fansOut(this.step) ? fanOut(this, scope) : actionOf(this.from, this.name, this.step, scope);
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

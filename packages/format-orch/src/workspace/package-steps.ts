// Which packages the steps of one section run in, and what `^build` and `build` mean in each of them.

import path from 'node:path';
import type { InstanceName } from '@orch/core';
import { Globs } from '@orch/files/glob';
import { coarsePatterns, listOf, type StepDefinition, within } from '../definition.js';
import { type Edges, edgesOf } from '../edges.js';
import { hasLists, type Instance } from '../instances.js';
import type { Package } from './manifest.js';
import type { Workspace } from './workspace.js';

/** A step in one package, where it may or may not have an instance. */
export interface Visit {
  step: string;
  package: Package;
  /** The way to it has an `after`. */
  orderOnly: boolean;
}

export interface Reach {
  /** Those that have an instance. */
  found: Visit[];
  /** Those that have none, and so passed their own dependencies on. */
  passed: Visit[];
}

export class PackageSteps {
  private readonly members = new Map<string, Set<Package>>();
  private readonly edges = new Map<string, Edges>();

  constructor(
    readonly workspace: Workspace,
    /** With their defaults. */
    private readonly steps: ReadonlyMap<string, StepDefinition>,
  ) {}

  packagesOf(name: string): ReadonlySet<Package> {
    if (!this.members.has(name)) {
      const { packages, script } = this.steps.get(name)!;
      const selected = this.workspace.select(listOf(packages));
      this.members.set(name, new Set(selected.filter(({ scripts }) => script === undefined || scripts.has(script))));
    }
    return this.members.get(name)!;
  }

  /** What the step depends on in this package. */
  reach(name: string, start: Package): Reach {
    const reach: Reach = { found: [], passed: [] };
    const seen = new Set([false, true].map((orderOnly) => `${orderOnly}\n${name}\n${start.dir}`));
    const pending: Visit[] = [{ step: name, package: start, orderOnly: false }];
    for (const from of pending) {
      for (const edge of this.edgesOf(from.step).toPackages) {
        const orderOnly = from.orderOnly || edge.key === 'after';
        for (const next of edge.packages === 'own' ? [from.package] : from.package.dependencies) {
          const id = `${orderOnly}\n${edge.step}\n${next.dir}`;
          if (seen.size === seen.add(id).size) continue;
          const visit = { step: edge.step, package: next, orderOnly };
          if (this.packagesOf(edge.step).has(next)) reach.found.push(visit);
          else {
            reach.passed.push(visit);
            pending.push(visit);
          }
        }
      }
    }
    return reach;
  }

  /** Gives the step's instances their edges to packages. `instancesOf` knows those of the steps that it links to. */
  connect(name: string, own: readonly Instance[], instancesOf: (step: string) => readonly Instance[]): void {
    const byStep = new Map<string, Map<Package | undefined, Instance[]>>();
    const instancesIn = ({ step, package: where }: Visit): readonly Pick<Instance, 'label' | 'nth'>[] => {
      if (!hasLists(this.steps.get(step)!)) return [{ label: where.name, nth: 1 }];
      if (!byStep.has(step)) byStep.set(step, byPackage(step === name ? own : instancesOf(step)));
      return byStep.get(step)!.get(where) ?? [];
    };
    for (const instance of own) {
      const { found, passed } = this.reach(name, instance.package!);
      const edges = found.flatMap((visit) =>
        instancesIn(visit).map(({ label, nth }) => ({
          fanOut: visit.step,
          instance: label,
          nth,
          orderOnly: visit.orderOnly,
        })),
      );
      instance.edges = [...instance.edges, ...edges, ...this.namedBy(passed, name)];
    }
  }

  /**
   * The `inputs` that the steps it depends on would have had in the packages that they pass over, relative to this
   * package. A package with nothing to build is read as it is, and no instance would bring it into the key.
   */
  inputsPassedTo(name: string, where: Package): string[] {
    const passed = this.reach(name, where).passed.filter((visit) => !visit.orderOnly && visit.package !== where);
    const dir = path.dirname(where.file);
    const patterns = passed.flatMap(({ step, package: other }) =>
      within(path.relative(dir, path.dirname(other.file)), coarsePatterns(this.steps.get(step)!.inputs)),
    );
    // They were not written for those packages, so one that matches nothing deserves no warning.
    const { unmatched } = new Globs(dir, patterns, { contents: true, bringsBack: () => true }).walk();
    return [...new Set(patterns)].filter((pattern) => !unmatched.includes(pattern));
  }

  private edgesOf(name: string): Edges {
    if (!this.edges.has(name)) this.edges.set(name, edgesOf(name, this.steps.get(name)!, this.steps));
    return this.edges.get(name)!;
  }

  /** The instances that these steps name outright, as in `schema[v2]`. */
  private namedBy(passed: readonly Visit[], dependent: string): InstanceName[] {
    const steps = new Map(passed.map((visit) => [`${visit.orderOnly} ${visit.step}`, visit]));
    return [...steps.values()].flatMap(({ step, orderOnly }) =>
      (step === dependent ? [] : this.edgesOf(step).toInstances)
        .filter(({ instance }) => !instance!.includes('${{'))
        .map((edge) => ({ fanOut: edge.step, instance: edge.instance!, orderOnly: orderOnly || edge.key === 'after' })),
    );
  }
}

function byPackage(instances: readonly Instance[]): Map<Package | undefined, Instance[]> {
  const groups = new Map<Package | undefined, Instance[]>();
  for (const instance of instances) {
    if (!groups.has(instance.package)) groups.set(instance.package, []);
    groups.get(instance.package)!.push(instance);
  }
  return groups;
}

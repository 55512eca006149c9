// The edges of one plan that lead to single instances of its fan-outs. They become known as the run goes.

import { didYouMean, InstanceGraph, type InstanceName, type Plan, StepFailure } from '@orch/core';
import type { PlanRun } from './plan-run.js';
import type { StepRun } from './step-run.js';

export class Links {
  readonly graph: InstanceGraph;
  /** By the node of a fan-out that has yet to list its instances, the nodes that link to it. */
  private readonly awaited = new Map<number, number[]>();
  /** The nodes at either end of a link. */
  private readonly shared = new Set<number>();
  private readonly unresolved: Set<number>;
  /** By the node of a fan-out, the nodes that link to it and may yet get edges. */
  private readonly linkers = new Map<number, Set<number>>();
  /** By the name of a fan-out, its instances. */
  private readonly fanOuts = new Map<string, Plan>();
  /** By names like `build[core]`. */
  private readonly instances = new Map<string, StepRun>();

  constructor(private readonly plan: PlanRun) {
    const { graph } = plan;
    this.graph = new InstanceGraph(graph);
    this.unresolved = new Set(graph.links.keys());
    for (const [node, fanOuts] of graph.links) {
      this.shared.add(node);
      for (const fanOut of fanOuts) {
        this.shared.add(fanOut);
        this.linkers.set(fanOut, (this.linkers.get(fanOut) ?? new Set()).add(node));
        if (this.awaited.has(fanOut)) this.awaited.get(fanOut)!.push(node);
        else this.awaited.set(fanOut, [node]);
      }
    }
  }

  /** Whether the step's instances, if it has any, go into this plan's ledger one by one. */
  isShared(step: StepRun): boolean {
    return this.shared.has(step.node);
  }

  yetToLink(fanOut: StepRun): StepRun[] {
    return Array.from(this.linkers.get(fanOut.node) ?? [], (node) => this.plan.steps[node]!).filter(
      (step) => !step.outcome,
    );
  }

  /** The step, or each of its instances, has all its edges. */
  finish(step: StepRun): void {
    for (const fanOut of this.plan.graph.links.get(step.node) ?? []) this.linkers.get(fanOut)!.delete(step.node);
    step.ownServices?.linkable.clear();
  }

  hasAdded(step: StepRun): boolean {
    return this.fanOuts.has(step.step!.name);
  }

  instancesOf(fanOut: string): Plan | undefined {
    return this.fanOuts.get(fanOut);
  }

  instanceNamed(name: string): StepRun | undefined {
    return this.instances.get(name);
  }

  /** Grows the graph by a fan-out's instances, and gives what each is linked to. Throws StepFailure. */
  add(instances: PlanRun): Map<StepRun, StepRun[]> {
    const owner = instances.scope.owner!;
    const fanOut = owner.step!.name;
    const linked = new Map<StepRun, StepRun[]>();
    for (const instance of instances.steps) {
      const others = this.find(instance);
      if (others.length > 0) linked.set(instance, others);
    }
    for (const instance of instances.steps) {
      instance.ancestorFailed = owner.ancestorFailed;
      this.connect(instance, linked.get(instance) ?? []);
      if (instance.step) this.instances.set(fanOut + instance.name.slice(owner.name.length), instance);
    }
    this.fanOuts.set(fanOut, instances.plan);
    this.finish(owner);
    return linked;
  }

  /** A step has listed its instances, or has ended and so never will. */
  listed(step: StepRun): void {
    const { plan } = this;
    const waiting = this.awaited.get(step.node);
    if (!waiting) return;
    this.awaited.delete(step.node);
    for (const node of waiting) {
      const dependent = plan.steps[node]!;
      // With no instances to pass on its failure or its files, the step itself does.
      if (step.outcome) dependent.dependencies = [...dependent.dependencies, step];
      dependent.uncertain ||= step.uncertain;
      plan.countDown(dependent);
    }
    plan.release();
  }

  /** Adds the edges of a step whose dependencies and links are met. Returns false if that has ended it. */
  resolve(step: StepRun): boolean {
    if (!this.unresolved.delete(step.node)) return true;
    try {
      const others = this.find(step);
      this.connect(step, others);
      const [linkedTo, after] = [others, step.orderOnly].map((steps) => steps.map(({ id }) => id)) as [
        number[],
        number[],
      ];
      if (others.length > 0)
        step.run.emit({ type: 'link', step: step.id, linkedTo, after: after.length > 0 ? after : undefined });
      return true;
    } catch (thrown) {
      if (step.dependencies.some((other) => other.fails || other.ancestorFailed)) return true;
      step.uncertain ||= step.dependencies.some((other) => other.uncertain);
      step.endInvalid(thrown);
      return false;
    }
  }

  /** Also notes which of them are order-only. */
  private find(step: StepRun): StepRun[] {
    const found = new Map<StepRun, boolean>();
    for (const name of step.step?.linkedTo?.(step.scope) ?? []) {
      const other = this.instance(name, step);
      if (other) found.set(other, name.orderOnly === true && found.get(other) !== false);
    }
    const others = [...found.keys()];
    if (others.some((other) => found.get(other)))
      step.orderOnly = [...step.orderOnly, ...others.filter((other) => found.get(other))];
    return others;
  }

  private instance({ fanOut, instance, nth = 1 }: InstanceName, dependent: StepRun): StepRun | undefined {
    const listed = this.fanOuts.get(fanOut);
    const found = this.instances.get(nth > 1 ? `${fanOut}[${instance}]#${nth}` : `${fanOut}[${instance}]`);
    if (found || !listed) return found;
    const hint = didYouMean(
      instance,
      listed.map(({ name }) => name),
    );
    const fault = `${dependent.name} depends on ${fanOut}[${instance}], which does not exist`;
    throw new StepFailure(hint ? `${fault}; ${hint}` : fault);
  }

  private connect(step: StepRun, others: readonly StepRun[]): void {
    const { plan } = step;
    if (others.length > 0) step.dependencies = [...step.dependencies, ...others];
    const instances = plan === this.plan ? others : step.dependencies;
    this.graph.link(
      plan.placeOf(step),
      instances.map((other) => other.plan.placeOf(other)),
    );
    for (const other of others) {
      plan.waitFor(step, other);
      if (other.ownServices) step.services.needed.add(other.ownServices.passed);
    }
    if (others.length > 0 && plan === this.plan) step.scope.forget();
  }
}

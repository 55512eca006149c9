// What each plan of a flow takes over from those before it. The pipelines that the flow runs add to the same series.

import type { PlanRun } from './plan-run.js';
import { type Lineage, NO_LINEAGE } from './reuse.js';
import type { StepRun } from './step-run.js';

export class PlanSeries {
  lineage: Lineage;
  uncertain: boolean;
  nextPhase: number;
  private sequence = 0;
  private readonly names = new Map<string, number>();

  constructor(private readonly owner: StepRun | undefined) {
    this.lineage = owner?.lineage ?? NO_LINEAGE;
    this.uncertain = owner?.uncertain ?? false;
    this.nextPhase = owner ? owner.plan.scope.firstPhase + owner.plan.graph.phase[owner.node]! : 0;
  }

  /** Plans that run beside each other have the same. */
  nextSequence(isBeside: boolean): number {
    return isBeside ? this.sequence : ++this.sequence;
  }

  /** A name that comes again is numbered. */
  fullName(name: string, isInstance: boolean): string {
    const { owner } = this;
    const full = !owner ? name : isInstance ? `${owner.name}[${name}]` : `${owner.name}/${name}`;
    const count = (this.names.get(full) ?? 0) + 1;
    this.names.set(full, count);
    return count === 1 ? full : `${full}#${count}`;
  }

  add({ run, steps, scope, graph }: PlanRun): void {
    this.lineage = run.settings.reuse.join([this.lineage, ...steps.map((step) => step.lineage)]);
    this.uncertain ||= steps.some((step) => step.uncertain);
    this.nextPhase = Math.max(this.nextPhase, scope.firstPhase + (graph.phase.at(-1) ?? -1) + 1);
  }
}

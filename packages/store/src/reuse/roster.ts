// What the file tells of the steps whose outputs are on record, as a run may not come to them. A record that is out of
// date, or an ancestor's that is taken for an unordered step's, would hide a file from the listings of traced steps.

import type { Outline, Step } from '@orch/core';
import type { StepFacts } from '@orch/scheduler';

export class Roster {
  /** The steps that this run has come to, and whose outputs are neither traced nor declared. */
  private readonly unrecorded = new Set<string>();
  private steps: ReadonlyMap<string, Step> | undefined;
  private readonly ancestors = new Map<Step, ReadonlySet<string>>();

  constructor(private readonly outline: (() => Outline) | undefined) {}

  meet({ name, job: { reuse }, fresh }: StepFacts): void {
    if (!reuse?.files?.outputs?.length && (fresh || !reuse?.traced)) this.unrecorded.add(name);
  }

  isRecorded(step: string): boolean {
    return !this.unrecorded.has(step) && (!this.outline || this.holderOf(step) !== undefined);
  }

  /** Whether the step waits for all of the other, whichever instances that has, and even if it is skipped. */
  follows(step: string, other: string): boolean {
    const holder = this.holderOf(step);
    if (!holder) return false;
    if (!this.ancestors.has(holder)) {
      const names = new Set(holder.dependsOn);
      for (const name of names) for (const next of this.steps!.get(name)?.dependsOn ?? []) names.add(next);
      this.ancestors.set(holder, names);
    }
    return this.ancestors.get(holder)!.has(this.holderOf(other)?.name ?? '');
  }

  /** An instance or a nested step goes by the step that holds it. */
  private holderOf(step: string): Step | undefined {
    if (!this.outline) return undefined;
    if (!this.steps) {
      const { steps, onSuccess = [], onFailure = [], finally: last = [] } = this.outline();
      this.steps = new Map([...steps, ...onSuccess, ...onFailure, ...last].map((each) => [each.name, each]));
    }
    const starts = Array.from(step.matchAll(/[[/#]|$/g), ({ index }) => this.steps!.get(step.slice(0, index)));
    return starts.findLast(Boolean);
  }
}

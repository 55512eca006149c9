// Which steps still have their outputs on record. What is remembered of any other is out of date, and would hide a
// file from the listings of traced steps.

import type { Outline } from '@orch/core';
import type { StepFacts } from '@orch/scheduler';

export class Roster {
  /** The steps that this run has come to, and whose outputs are neither traced nor declared. */
  private readonly unrecorded = new Set<string>();
  private names: ReadonlySet<string> | undefined;

  constructor(private readonly outline: (() => Outline) | undefined) {}

  meet({ name, job: { reuse }, fresh }: StepFacts): void {
    if (!reuse?.files?.outputs?.length && (fresh || !reuse?.traced)) this.unrecorded.add(name);
  }

  isRecorded(step: string): boolean {
    return !this.unrecorded.has(step) && this.isInFile(step);
  }

  /** An instance or a nested step goes by the step that holds it. */
  private isInFile(step: string): boolean {
    if (!this.outline) return true;
    if (!this.names) {
      const { steps, onSuccess = [], onFailure = [], finally: last = [] } = this.outline();
      this.names = new Set([...steps, ...onSuccess, ...onFailure, ...last].map(({ name }) => name));
    }
    return [...step.matchAll(/[[/#]|$/g)].some(({ index }) => this.names!.has(step.slice(0, index)));
  }
}

// A pipeline as the listings and graphs show it, before anything has run.

import type { Plan, Sections } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';

export interface OutlinedStep {
  name: string;
  phase: number;
  dependsOn: string[];
  description: string | null;
  /** The command, class or file that it runs. */
  detail: string | null;
  /** Undefined unless it fans out. Null if only the run can tell into how many. */
  instances: number | null | undefined;
  /** Those inside it, in plan order. */
  steps?: OutlinedStep[];
}

export interface Section {
  name: 'steps' | 'on_success' | 'on_failure' | 'finally';
  /** In plan order. */
  steps: OutlinedStep[];
}

/** The steps, and then the handlers that the pipeline has. */
export type Listing = [Section, ...Section[]];

async function outlinePlan(plan: Plan): Promise<OutlinedStep[]> {
  const steps: OutlinedStep[] = [];
  for (const [phase, members] of new DependencyGraph(plan).phases().entries()) {
    for (const step of members) {
      steps.push({
        name: step.name,
        phase,
        dependsOn: [...new Set(step.dependsOn)],
        description: step.description ?? null,
        detail: step.detail ?? null,
        // Whatever keeps it from being counted is for the run to report.
        instances: step.instances && (await step.instances().catch(() => null)),
        steps: step.inner?.length ? await outlinePlan(step.inner) : undefined,
      });
    }
  }
  return steps;
}

export async function outline(pipeline: Sections): Promise<Listing> {
  const sections: Listing = [{ name: 'steps', steps: await outlinePlan(pipeline.steps) }];
  const handlers = [
    ['on_success', pipeline.onSuccess],
    ['on_failure', pipeline.onFailure],
    ['finally', pipeline.finally],
  ] as const;
  for (const [name, plan] of handlers) if (plan?.length) sections.push({ name, steps: await outlinePlan(plan) });
  return sections;
}

/** The name, with the size of its fan-out. */
export function labelOf({ name, instances }: OutlinedStep): string {
  return instances === undefined ? name : `${name} ×${instances ?? '?'}`;
}

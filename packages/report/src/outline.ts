// A pipeline as the listings and graphs show it, before anything has run.

import type { Member, Plan, Sections, ShownEdge, Step } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';

export interface OutlinedStep {
  name: string;
  phase: number;
  /** The whole steps that it waits for. An instance has those of other instances here. */
  dependsOn: string[];
  /** All its edges. Absent if `dependsOn` tells them. */
  edges?: readonly ShownEdge[];
  description: string | null;
  /** The command, class or file that it runs. */
  detail: string | null;
  /** Absent unless it is one. */
  service?: true;
  /** Undefined unless it fans out. Null if only the run can tell into how many. */
  instances: number | null | undefined;
  /** Those inside it, in plan order. */
  steps?: OutlinedStep[];
  /** Its instances, by their full names, in plan order. Absent unless they are to be shown. */
  members?: OutlinedStep[];
}

export interface OutlineOptions {
  /** Shows the instances of every fan-out, where they are known. */
  instances?: boolean;
}

export interface Section {
  name: 'steps' | 'on_success' | 'on_failure' | 'finally';
  /** In plan order. */
  steps: OutlinedStep[];
}

/** The steps, and then the handlers that the pipeline has. */
export type Listing = [Section, ...Section[]];

function unlessPlain(
  edges: readonly ShownEdge[] | undefined,
  dependsOn: readonly string[] = [],
): OutlinedStep['edges'] {
  const whole = new Set(dependsOn);
  return edges?.some(({ key, text }) => key !== 'depends_on' || !whole.has(text)) ? edges : undefined;
}

function outlineMembers(members: readonly Member[]): OutlinedStep[] {
  const nodes = members.map((member) => ({ ...member, dependsOn: [...new Set(member.edges.map(({ step }) => step))] }));
  return new DependencyGraph(nodes).phases().flatMap((phased, phase) =>
    phased.map(({ name, dependsOn, edges, detail }) => ({
      name,
      phase,
      dependsOn,
      edges: unlessPlain(edges, dependsOn),
      description: null,
      detail: detail ?? null,
      instances: undefined,
    })),
  );
}

async function membersOf(step: Step, options: OutlineOptions): Promise<OutlinedStep[] | undefined> {
  const members = options.instances || step.showsMembers ? await step.members?.() : undefined;
  return members && outlineMembers(members);
}

async function outlinePlan(plan: Plan, options: OutlineOptions): Promise<OutlinedStep[]> {
  const steps: OutlinedStep[] = [];
  for (const [phase, members] of new DependencyGraph(plan).phases().entries()) {
    for (const step of members) {
      steps.push({
        name: step.name,
        phase,
        dependsOn: [...new Set(step.dependsOn)],
        edges: unlessPlain(step.shownEdges, step.dependsOn),
        description: step.description ?? null,
        detail: step.detail ?? null,
        service: step.isService || undefined,
        // Whatever keeps it from being counted is for the run to report.
        instances: step.instances && (await step.instances().catch(() => null)),
        steps: step.inner?.length ? await outlinePlan(step.inner, options) : undefined,
        members: await membersOf(step, options),
      });
    }
  }
  return steps;
}

export async function outline(pipeline: Sections, options: OutlineOptions = {}): Promise<Listing> {
  const sections: Listing = [{ name: 'steps', steps: await outlinePlan(pipeline.steps, options) }];
  const handlers = [
    ['on_success', pipeline.onSuccess],
    ['on_failure', pipeline.onFailure],
    ['finally', pipeline.finally],
  ] as const;
  for (const [name, plan] of handlers)
    if (plan?.length) sections.push({ name, steps: await outlinePlan(plan, options) });
  return sections;
}

/** What is drawn inside a step. */
export function innerOf({ steps, members }: OutlinedStep): OutlinedStep[] {
  return steps ?? members ?? [];
}

export function edgesOf({ edges, dependsOn }: OutlinedStep): readonly ShownEdge[] {
  return edges ?? dependsOn.map((step) => ({ step, key: 'depends_on', text: step }));
}

/** Such as `follows clean; after build[core], ^build`. */
export function describeEdges(step: OutlinedStep): string {
  const edges = edgesOf(step);
  const group = (key: ShownEdge['key'], before: string, after = ''): string[] => {
    const texts = new Set(edges.flatMap((edge) => (edge.key === key ? edge.text : [])));
    return texts.size > 0 ? [`${before} ${[...texts].join(', ')}${after}`] : [];
  };
  return [
    ...group('follows', 'follows'),
    ...group('depends_on', 'after'),
    ...group('after', 'after', ' (order only)'),
  ].join('; ');
}

/** The name, with the size of its fan-out. */
export function labelOf({ name, instances }: OutlinedStep): string {
  return instances === undefined ? name : `${name} ×${instances ?? '?'}`;
}

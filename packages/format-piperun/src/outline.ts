// A pipeline as orch's own listings and --dry-run see it. No condition is evaluated, and nothing runs.

import type { Plan, Step } from '@orch/core';
import type { Definition, JobDefinition, StageDefinition, StepDefinition, Unit } from './definition.js';

export function outlineOf({ level, stages }: Definition): Plan {
  if (level === 'stages') return stages.map(ofStage);
  const { jobs } = stages[0]!;
  return level === 'jobs' ? jobs.map(ofJob) : jobs[0]!.steps.map(ofStep);
}

/** For `visualize`, each with its title. */
export function graphsOf({ level, stages }: Definition): [title: string, plan: Plan][] {
  if (level !== 'stages') return [['Jobs', stages[0]!.jobs.map(ofJob)]];
  const inner = stages.map(({ name, jobs }): [string, Plan] => [`Jobs of ${name}`, jobs.map(ofJob)]);
  return [['Stages', stages.map(ofStage)], ...inner];
}

function holding({ name, dependsOn, displayName }: Unit, inner: () => Plan): Step {
  return {
    name,
    dependsOn,
    description: displayName === name ? undefined : displayName,
    prepare: () => ({ kind: 'flow', run: async (flow) => void (await flow.run(inner())) }),
  };
}

function ofStage(stage: StageDefinition): Step {
  const detail = stage.jobs.map((job) => job.name).join(', ');
  return { ...holding(stage, () => stage.jobs.map(ofJob)), detail };
}

function ofJob(job: JobDefinition): Step {
  const { matrix, deployment } = job;
  const part = (name: string, steps: StepDefinition[]): Step =>
    holding({ name, dependsOn: [] }, () => steps.map(ofStep));
  if (deployment) return holding(job, () => Array.from(deployment.hooks, ([hook, steps]) => part(hook, steps)));
  if (!matrix) return holding(job, () => job.steps.map(ofStep));
  const labels = matrix instanceof Map ? [...matrix.keys()] : undefined;
  const legs = (): Plan => (labels ?? ['*']).map((label) => part(`${job.name}_${label}`, job.steps));
  return { ...holding(job, legs), instances: async () => labels?.length ?? null };
}

function ofStep(step: StepDefinition): Step {
  const detail = step.kind === 'task' ? step.body : step.kind;
  return { ...holding(step, () => []), detail, prepare: () => ({ kind: step.enabled ? 'gather' : 'skip' }) };
}

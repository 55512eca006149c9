// A pipeline as orch's own listings see it: the steps of its top level, which never run.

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

function ofUnit({ name, dependsOn, displayName }: Unit): Step {
  const description = displayName === name ? undefined : displayName;
  return { name, dependsOn, description, prepare: () => ({ kind: 'gather' }) };
}

function ofStage(stage: StageDefinition): Step {
  return { ...ofUnit(stage), detail: stage.jobs.map((job) => job.name).join(', ') };
}

function ofJob(job: JobDefinition): Step {
  const { matrix } = job;
  if (!matrix) return ofUnit(job);
  return { ...ofUnit(job), instances: async () => (matrix instanceof Map ? matrix.size : null) };
}

function ofStep(step: StepDefinition): Step {
  return { ...ofUnit(step), detail: step.kind === 'task' ? step.body.text : step.kind };
}

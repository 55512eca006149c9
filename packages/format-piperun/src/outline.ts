// A pipeline as orch's own listings see it: steps that never run.

import type { Plan, Step } from '@orch/core';
import { type Definition, HOOKS, type JobDefinition, type StepDefinition, type Unit } from './definition.js';

export function outlineOf({ level, stages }: Definition): Plan {
  if (level === 'stages') return stages.map((stage) => ({ ...ofUnit(stage), inner: stage.jobs.map(ofWholeJob) }));
  const { jobs } = stages[0]!;
  return level === 'jobs' ? jobs.map(ofWholeJob) : jobs[0]!.steps.map(ofStep);
}

/** For `visualize`, each with its title. */
export function graphsOf({ level, stages }: Definition): [title: string, plan: Plan][] {
  if (level !== 'stages') return [['Jobs', stages[0]!.jobs.map(ofJob)]];
  const inner = stages.map(({ name, jobs }): [string, Plan] => [`Jobs of ${name}`, jobs.map(ofJob)]);
  return [['Stages', stages.map(ofUnit)], ...inner];
}

function ofUnit({ name, dependsOn, displayName }: Unit): Step {
  const description = displayName === name ? undefined : displayName;
  return { name, dependsOn, description, prepare: () => ({ kind: 'gather' }) };
}

function ofJob(job: JobDefinition): Step {
  const { matrix } = job;
  if (!matrix) return ofUnit(job);
  return { ...ofUnit(job), instances: async () => (matrix instanceof Map ? matrix.size : null) };
}

/** A deployment holds its hooks, each after the one before. Both of the `on` hooks come after all the others. */
function ofWholeJob(job: JobDefinition): Step {
  const hooks = job.deployment?.hooks;
  if (!hooks) return { ...ofJob(job), inner: job.steps.map(ofStep) };
  const chain: string[] = HOOKS.filter((hook) => hooks.has(hook));
  const inner = Array.from(hooks, ([name, steps]) => {
    const earlier = chain.includes(name) ? chain.slice(0, chain.indexOf(name)) : chain;
    return { ...ofUnit({ name, dependsOn: earlier.slice(-1) }), inner: steps.map(ofStep) };
  });
  return { ...ofJob(job), inner };
}

function ofStep(step: StepDefinition): Step {
  return { ...ofUnit(step), detail: step.kind === 'task' ? step.body.text : step.kind };
}

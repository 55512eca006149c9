// What `list` and `plan` print.

import { formatDuration, Secrets } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';
import type { Definition, JobDefinition, StageDefinition, StepDefinition, Unit } from './definition.js';
import { spelled } from './expression/values.js';

const MAX_SCRIPT_LINES = 10;

interface Tree {
  label: string;
  children?: Tree[];
}

function draw(trees: readonly Tree[], indent = ''): string[] {
  return trees.flatMap(({ label, children = [] }, index) => {
    const [branch, rail] = index === trees.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    const [first, ...rest] = label.split('\n');
    return [
      indent + branch + first,
      ...rest.map((line) => `${indent}${rail}  ${line}`),
      ...draw(children, indent + rail),
    ];
  });
}

function labelOf(kind: string, unit: Unit, notes: (string | false | undefined)[]): string {
  const title = unit.displayName && unit.displayName !== unit.name ? ` "${unit.displayName}"` : '';
  const said = notes.filter(Boolean);
  return `${kind} ${unit.name}${title}${said.length > 0 ? ` (${said.join('; ')})` : ''}`;
}

function after({ dependsOn }: Unit): string | false {
  return dependsOn.length > 0 && `after ${dependsOn.join(', ')}`;
}

function conditionOf({ condition }: Unit): string | undefined {
  return condition && `if ${condition.text.replace(/\s+/g, ' ')}`;
}

function strategyOf({ deployment, matrix, maxParallel }: JobDefinition): string | undefined {
  if (deployment)
    return [deployment.strategy, deployment.increments.join(', '), 'to', deployment.environment]
      .filter(Boolean)
      .join(' ');
  if (!matrix) return undefined;
  const legs = matrix instanceof Map ? `${matrix.size} legs` : 'legs known at run time';
  return maxParallel ? `${legs}, ${maxParallel} at a time` : legs;
}

function kindOf(job: JobDefinition): string {
  return job.deployment ? 'deployment' : 'job';
}

export function listOf({ name, stages }: Definition): string[] {
  const ofJob = (job: JobDefinition): Tree => ({ label: labelOf(kindOf(job), job, [after(job), strategyOf(job)]) });
  const trees = stages.map((stage) => ({
    label: labelOf('stage', stage, [after(stage)]),
    children: stage.jobs.map(ofJob),
  }));
  return [name, ...draw(trees)];
}

/** In the order of execution. Secrets are masked. */
export function planOf({ name, parameters, stages, secrets: values }: Definition): string[] {
  const secrets = new Secrets();
  for (const value of values) secrets.add(value);
  const shown = Array.from(parameters, ([key, value]) => ({ label: `${key}: ${spelled(value)}` }));
  const trees = [
    ...(shown.length > 0 ? [{ label: 'parameters', children: shown }] : []),
    ...inOrder(stages).map(planStage),
  ];
  return secrets.mask([name, ...draw(trees)]);
}

function inOrder<T extends Unit>(units: readonly T[]): T[] {
  return new DependencyGraph(units).phases().flat();
}

function planStage(stage: StageDefinition): Tree {
  return {
    label: labelOf('stage', stage, [after(stage), conditionOf(stage)]),
    children: inOrder(stage.jobs).map(planJob),
  };
}

function planJob(job: JobDefinition): Tree {
  const legs = Array.from(job.matrix instanceof Map ? job.matrix : [], ([label, values]) => {
    const notes = Array.from(values, ([name, { text }]) => `${name}=${text}`);
    return { label: labelOf('leg', { name: `${job.name}_${label}`, dependsOn: [] }, notes) };
  });
  const hooks = Array.from(job.deployment?.hooks ?? [], ([label, steps]) => ({ label, children: steps.map(planStep) }));
  return {
    label: labelOf(kindOf(job), job, [after(job), conditionOf(job), strategyOf(job), ...limitsOf(job)]),
    children: [...legs, ...hooks, ...job.steps.map(planStep)],
  };
}

function limitsOf({ timeoutMs, continueOnError }: JobDefinition | StepDefinition): (string | false | undefined)[] {
  return [timeoutMs !== undefined && `timeout ${formatDuration(timeoutMs)}`, continueOnError && 'may fail'];
}

function planStep(step: StepDefinition): Tree {
  const retries = Boolean(step.retries) && `up to ${step.retries! + 1} attempts`;
  const label = labelOf(step.kind, step, [!step.enabled && 'disabled', conditionOf(step), ...limitsOf(step), retries]);
  const lines = step.body.text.trimEnd().split('\n');
  const rest = lines.length > MAX_SCRIPT_LINES ? [`... and ${lines.length - MAX_SCRIPT_LINES} more lines`] : [];
  return { label: [label, ...lines.slice(0, MAX_SCRIPT_LINES), ...rest].join('\n') };
}

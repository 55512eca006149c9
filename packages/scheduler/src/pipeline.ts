// The order of a pipeline's parts: its steps, then the handler for how they ended, then `finally`.

import { Graph, type Pipeline, type Plan, StepFailure } from '@orch/core';
import type { FlowRun } from './flow-run.js';

function planFor({ plan, groups }: Pipeline, targets: readonly string[]): Plan {
  if (groups) return [...new Set(targets)].flatMap((target) => groups.get(target) ?? []);
  return new Graph(plan).withAncestors(targets);
}

/** Throws if the pipeline fails. */
export async function runSections(flow: FlowRun, pipeline: Pipeline, targets: readonly string[]): Promise<void> {
  const { session } = flow;
  const { dryRun, only } = session.settings;
  session.dispatcher.resources.declare(pipeline.resources ?? {});
  for (const secret of pipeline.secrets ?? []) flow.addSecret(secret);
  if (pipeline.secretsIn) {
    session.secretMakers.add(pipeline);
    session.findSecrets(flow.values());
  }
  for (const warning of pipeline.warnings ?? []) session.warn(warning);
  if (pipeline.drive && !dryRun) return pipeline.drive(flow, targets);
  if (pipeline.rehearse && dryRun) return pipeline.rehearse(flow, targets);

  const plan = targets.length > 0 ? planFor(pipeline, targets) : pipeline.plan;
  const names = only && targets.length > 0 ? plan.map((step) => step.name) : [];
  const racesBefore = session.fatalRaces;
  const main = await flow.run(plan, { kept: new Set(names.filter((name) => !targets.includes(name))) });
  const errors = [main.error ?? (session.fatalRaces > racesBefore ? { message: 'steps race for the context' } : null)];

  const handler = errors[0] ? pipeline.onFailure : targets.length === 0 ? pipeline.onSuccess : undefined;
  const handling = { fresh: true, afterFailure: Boolean(errors[0]) && !flow.signal.aborted };
  if (handler && !flow.signal.aborted) errors.push((await flow.run(handler, handling)).error);
  if (pipeline.finally) {
    errors.push((await flow.run(pipeline.finally, { ...handling, shielded: true, failFast: false })).error);
  }
  const error = errors.find(Boolean);
  if (error) throw new StepFailure(error.message);
}

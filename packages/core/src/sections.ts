// For formats whose steps are known as they load: chooses among them, and runs them and then their handlers.

import { didYouMean, InvalidInput, StepFailure } from './diagnostics.js';
import type { FlowHandle } from './flow.js';
import type { Pipeline, Sections, Selection } from './pipeline.js';
import type { Plan, Step } from './step.js';

export function pipelineParts(sections: Sections): Pick<Pipeline, 'resumable' | 'outline' | 'check' | 'run'> {
  return {
    resumable: true,
    outline: () => sections,
    check: (selection) => {
      refuseArguments(selection);
      checkNames(sections.steps, selection);
    },
    run: async (flow, selection) => {
      const isWhole = selection.targets.length === 0;
      const chosen = isWhole ? sections : { ...sections, steps: await choose(sections.steps, selection) };
      return runSections(flow, isWhole ? chosen : { ...chosen, onSuccess: undefined });
    },
  };
}

/** Runs the steps, then the handler for how they ended, then `finally`. Throws if any of them fails. */
export async function runSections(flow: FlowHandle, sections: Sections): Promise<void> {
  const main = await flow.run(sections.steps);
  const errors = [main.error ?? (main.raced ? { message: 'steps race for the context' } : null)];
  const handler = errors[0] ? sections.onFailure : sections.onSuccess;
  const afterFailure = Boolean(errors[0]) && !flow.signal.aborted;
  if (handler && !flow.signal.aborted) {
    const steps = handler.map((step) => amended(step, { fresh: true }));
    errors.push((await flow.run(steps, { afterFailure })).error);
  }
  if (sections.finally) {
    const steps = sections.finally.map((step) => amended(step, { fresh: true, survivesCancel: () => true }));
    errors.push((await flow.run(steps, { afterFailure, onFailure: 'continue' })).error);
  }
  const error = errors.find(Boolean);
  if (error) throw new StepFailure(error.message);
}

/** For a format whose targets cannot run without what they need. */
export function refuseOnly(selection: Selection): void {
  if (selection.only) throw new InvalidInput('--only does not work with a pipeline of this format');
  refuseArguments(selection);
}

function refuseArguments({ args }: Selection): void {
  if (args?.length) throw new InvalidInput('arguments after -- do not work with a pipeline of this format');
}

/** A step may be an instance of a class, which spreading would strip of its methods. */
export function amended<T extends Step>(step: T, changes: Partial<T>): T {
  return Object.assign(Object.create(step) as T, changes);
}

function checkNames(steps: Plan, { targets, only }: Selection): void {
  if (only && targets.length === 0) throw new InvalidInput('--only needs the names of the steps to run');
  if (targets.length === 0) return;
  const names = new Set(steps.map((step) => step.name));
  const problems = targets.flatMap((target) => {
    if (names.has(target)) return [];
    const outer = target.split(/[[/]/)[0]!;
    const hint = names.has(outer) ? `only a whole step can be named: "${outer}"` : didYouMean(target, names);
    return [{ message: `unknown step "${target}"`, hint }];
  });
  if (problems.length > 0) throw new InvalidInput(problems);
}

async function choose(steps: Plan, { targets, only }: Selection): Promise<Plan> {
  const { DependencyGraph } = await import('./dependency-graph.js');
  const chosen = new DependencyGraph(steps).withAncestors(targets);
  if (!only) return chosen;
  return chosen.map((step) =>
    targets.includes(step.name) ? step : amended(step, { prepare: () => ({ kind: 'keep' }) }),
  );
}

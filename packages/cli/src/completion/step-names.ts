// The names that a shell offers for a STEP.

import type { Places } from '@orch/api/wiring';
import { InvalidInput, type Pipeline } from '@orch/core';
import { loadOnly } from '../commands/inspect.js';
import { locateRun } from '../commands/state.js';

interface StepName {
  name: string;
  description?: string;
}

/** Nothing if the file is faulty: a completion is no place for an error. */
async function orNone(find: () => Promise<readonly StepName[]>): Promise<readonly StepName[]> {
  try {
    return await find();
  } catch (error) {
    if (error instanceof InvalidInput) return [];
    throw error;
  }
}

/** A step's instances are offered once its `[` is typed, and the steps of its pipeline after its `/`. */
async function namesIn(pipeline: Pipeline, typed: string): Promise<StepName[]> {
  const { steps } = pipeline.outline();
  const names: StepName[] = [...steps];
  for (const step of steps.filter(({ name }) => typed.startsWith(`${name}[`) || typed.startsWith(`${name}/`))) {
    const members = (typed[step.name.length] === '[' && (await step.members?.())) || [];
    names.push(...members.map(({ name, detail }) => ({ name, description: detail })));
    const outer = [step, ...members].find(({ name }) => typed.startsWith(`${name}/`));
    if (!outer || !step.nested) continue;
    const inner = await namesIn(await step.nested(), typed.slice(outer.name.length + 1));
    names.push(...inner.map(({ name, description }) => ({ name: `${outer.name}/${name}`, description })));
  }
  return names;
}

export function stepsOfFile(file: string | undefined, typed: string): Promise<readonly StepName[]> {
  return orNone(async () => namesIn(await loadOnly(file), typed));
}

/** With instances and nested steps. */
export function stepsOfLastRun(file: string | undefined, places: Places): Promise<readonly StepName[]> {
  return orNone(async () =>
    locateRun(file, places)
      .run.state.ordered()
      .map((step) => step.planned),
  );
}

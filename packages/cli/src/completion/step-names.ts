// The names that a shell offers for a STEP.

import type { Places } from '@orch/api/wiring';
import { InvalidInput } from '@orch/core';
import { loadOnly } from '../commands/inspect.js';
import { locateRun } from '../commands/state.js';

export interface StepName {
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

export function stepsOfFile(file: string | undefined): Promise<readonly StepName[]> {
  return orNone(async () => (await loadOnly(file)).outline().steps);
}

/** With instances and nested steps. */
export function stepsOfLastRun(file: string | undefined, places: Places): Promise<readonly StepName[]> {
  return orNone(async () =>
    locateRun(file, places)
      .run.state.ordered()
      .map((step) => step.planned),
  );
}

// Turns what a run is asked for into the Selection that its pipeline chooses from.

import type { Pipeline, Selection } from '@orch/core';
import type { TracePlaces } from '@orch/store/present-reads';
import type { Continuation } from './continuation.js';
import type { RunHost } from './run-host.js';

/** `ownFolders` hold orch's state, whose files are no change. Rejects with InvalidInput. */
export async function selectionFor(
  host: RunHost,
  pipeline: Pipeline,
  { targets, args, since, given }: Continuation,
  { only, ...state }: TracePlaces & { only: boolean; ownFolders: readonly string[] },
): Promise<{ selection: Selection; warnings: string[] }> {
  const selection: Selection = { targets, only, args };
  const warnings: string[] = [];
  if (since !== undefined) {
    const { changesSince, Doubt } = await import('./changes.js');
    try {
      selection.changes = await changesSince(since, host, pipeline, state, given);
    } catch (error) {
      if (!(error instanceof Doubt)) throw error;
      warnings.push(`--since leaves no step out: ${error.message}`);
    }
  }
  await pipeline.check(selection);
  return { selection, warnings };
}

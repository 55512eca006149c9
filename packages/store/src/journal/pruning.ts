// Removes the runs that are no longer kept.

import fs from 'node:fs';
import path from 'node:path';
import type { Pipeline } from '@orch/core';
import { causeOf, displayPath, errorCode, statOf } from '@orch/files';
import type { RunsFolder } from '../state-folder.js';
import { isRunning } from './history.js';
import { JOURNAL_FILE } from './records.js';

type KeepRuns = NonNullable<Pipeline['keepRuns']>;

/** The last run always stays. A run's age counts from its end. */
function expired(runs: RunsFolder, keep: KeepRuns): string[] {
  if ('count' in keep) return runs.ids().slice(0, -keep.count);
  const ids = runs.ids().slice(0, -1);
  const endOf = (id: string): number =>
    (statOf(path.join(runs.run(id), JOURNAL_FILE)) ?? statOf(runs.run(id)))?.mtimeMs ?? 0;
  const firstKept = ids.findIndex((id) => Date.now() - endOf(id) < keep.ageMs);
  return firstKept < 0 ? ids : ids.slice(0, firstKept);
}

export function prune(runs: RunsFolder, keep: KeepRuns = { count: 20 }, warn?: (message: string) => void): void {
  let refusal: string | undefined;
  for (const id of expired(runs, keep)) {
    try {
      if (!isRunning(runs, id)) fs.rmSync(runs.run(id), { recursive: true, force: true });
    } catch (error) {
      // Otherwise another run is removing it too.
      if (errorCode(error) === 'EACCES' || errorCode(error) === 'EPERM')
        refusal ??= `cannot remove the old run ${displayPath(runs.run(id))}: ${causeOf(error)}`;
    }
  }
  if (refusal) warn?.(refusal);
}

// How long each step of a pipeline took when it last ran, to weight the critical path.

import type { RunState } from '@orch/core';
import { writeAtomically } from '@orch/files';
import { type RunsFolder, readJson } from '../state-folder.js';

const MAX_STEPS_TIMED = 20_000;

export class Durations {
  private readonly byName = new Map<string, number>();

  constructor(private readonly runs: RunsFolder) {
    const stored = readJson<{ names: string[]; ms: number[] }>(runs.durations);
    if (!Array.isArray(stored?.names) || !Array.isArray(stored.ms)) return;
    stored.names.forEach((name, i) => void this.byName.set(name, Number(stored.ms[i]) || 1));
  }

  get(name: string): number | undefined {
    return this.byName.get(name);
  }

  /** A step that was reused, or failed early, says nothing about how long it takes. */
  save(state: RunState): void {
    let changed = false;
    for (const step of state.steps) {
      const known = this.byName.get(step.name);
      if (step.reused || (step.status !== 'succeeded' && step.status !== 'skipped')) continue;
      if (known !== undefined && (step.status === 'skipped' || step.children?.some((child) => child.reused))) continue;
      const ms = Math.max(
        1,
        Math.round(step.servingSince ? step.servingSince - step.startedAt! : (step.durationMs ?? 0)),
      );
      if (known !== undefined && Math.abs(ms - known) < 20 + known / 20) continue;
      this.byName.set(step.name, ms);
      changed = true;
    }
    if (!changed) return;
    const entries = [...this.byName];
    if (entries.length > MAX_STEPS_TIMED) entries.sort((a, b) => b[1] - a[1]).length = MAX_STEPS_TIMED;
    try {
      writeAtomically(
        this.runs.durations,
        JSON.stringify({ names: entries.map(([name]) => name), ms: entries.map(([, ms]) => ms) }),
      );
    } catch {
      // Only the order of the next run's steps is lost.
    }
  }
}

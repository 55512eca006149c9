// How long each step of a pipeline took when it last ran, to weight the critical path, and the memory that it needed.

import type { RunState, StepState } from '@orch/core';
import { writeAtomically } from '@orch/files';
import { type RunsFolder, readJson } from '../state-folder.js';

const MAX_STEPS_TIMED = 20_000;
/** Less is not worth waiting for. */
const LEAST_PEAK_BYTES = 16 << 20;
/** Peaks are rounded up to one of so many sizes between a power of two and the next, as equal needs share a queue. */
const SIZES_PER_DOUBLING = 16;

function roundedPeak(bytes: number): number {
  const step = 2 ** Math.floor(Math.log2(bytes)) / SIZES_PER_DOUBLING;
  return bytes < LEAST_PEAK_BYTES ? 0 : Math.ceil(bytes / step) * step;
}

const stepOf = (instance: string): string => instance.replace(/\[.*?\](#\d+)?(?=\/|$)/g, '[]');

export class Durations {
  private readonly byName = new Map<string, number>();
  private readonly peaks = new Map<string, number>();
  private peaksByStep: Map<string, number> | undefined;

  constructor(private readonly runs: RunsFolder) {
    const stored = readJson<{ names: string[]; ms: number[]; peaks?: unknown }>(runs.durations);
    if (!Array.isArray(stored?.names) || !Array.isArray(stored.ms)) return;
    stored.names.forEach((name, i) => void this.byName.set(name, Number(stored.ms[i]) || 1));
    for (const [name, bytes] of Object.entries(stored.peaks ?? {})) {
      if (typeof bytes === 'number' && bytes > 0) this.peaks.set(name, bytes);
    }
  }

  get(name: string): number | undefined {
    return this.byName.get(name);
  }

  /** An instance that is new is expected to need as much as any other of its step. */
  peakOf(name: string): number | undefined {
    const own = this.peaks.get(name);
    if (own !== undefined || this.peaks.size === 0 || this.byName.has(name)) return own;
    if (!this.peaksByStep) {
      this.peaksByStep = new Map();
      for (const [other, bytes] of this.peaks)
        this.peaksByStep.set(stepOf(other), Math.max(bytes, this.peaksByStep.get(stepOf(other)) ?? 0));
    }
    return this.peaksByStep.get(stepOf(name));
  }

  /** A step that was reused, or failed early, says nothing about how long it takes. */
  save(state: RunState): void {
    let changed = false;
    for (const step of state.steps) {
      if (this.notePeak(step)) changed = true;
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
        JSON.stringify({
          names: entries.map(([name]) => name),
          ms: entries.map(([, ms]) => ms),
          peaks: Object.fromEntries([...this.peaks].slice(-MAX_STEPS_TIMED)),
        }),
      );
    } catch {
      // Only the order of the next run's steps is lost.
    }
  }

  /** Returns whether that changed anything. A step that did not succeed may have been on its way to a higher peak. */
  private notePeak({ name, usage, status }: StepState): boolean {
    if (!usage) return false;
    const [known, peak] = [this.peaks.get(name) ?? 0, roundedPeak(usage.peakMemoryBytes)];
    if (peak === known || (peak < known && status !== 'succeeded')) return false;
    this.peaks.delete(name);
    if (peak > 0) this.peaks.set(name, peak);
    return true;
  }
}

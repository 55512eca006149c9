// What --summary, `status --json` and the library give. Its shape is a promise to users.

import type { Fields, Receipt, ReuseSource, RunState, RunStatus, StepError, StepState, StepStatus } from '@orch/core';
import { type RemoteCacheSummary, remoteCacheSummary } from './remote-cache.js';

export interface StepSummary {
  name: string;
  status: StepStatus;
  phase: number;
  args: Fields | unknown[];
  result: unknown;
  attempts: number;
  reused: ReuseSource | null;
  /** Only for a hit in the remote cache. */
  remote?: Receipt['remote'];
  startedAt: string | null;
  durationMs: number | null;
  exitCode: number | null;
  error: StepError | null;
  cpuMs: number | null;
  peakMemoryBytes: number | null;
}

export interface Summary {
  version: 1;
  id: string;
  status: RunStatus;
  context: Fields;
  steps: StepSummary[];
  /** Only for a run that used one. */
  remoteCache?: RemoteCacheSummary;
}

export function summarizeStep(step: StepState): StepSummary {
  const { usage } = step;
  return {
    name: step.name,
    status: step.status,
    phase: step.planned.phase,
    args: step.args ?? {},
    result: step.result ?? null,
    attempts: step.attempts.length,
    reused: step.reused ?? null,
    ...(step.receipt?.remote && { remote: step.receipt.remote }),
    startedAt: step.startedAt === undefined ? null : new Date(step.startedAt).toISOString(),
    durationMs: step.durationMs ?? null,
    exitCode: step.exitCode ?? null,
    error: step.error ?? null,
    cpuMs: usage?.cpuMs ?? null,
    peakMemoryBytes: usage?.peakMemoryBytes ?? null,
  };
}

export function summarize(state: RunState): Summary {
  const steps = state.ordered().map(summarizeStep);
  const remoteCache = remoteCacheSummary(state);
  return {
    version: 1,
    id: state.start?.id ?? '',
    status: state.status,
    context: state.context(),
    steps,
    ...(remoteCache && { remoteCache }),
  };
}

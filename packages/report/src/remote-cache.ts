// What a remote cache did for a run.

import { formatBytes, formatDuration, type RemoteTotals, type RunState } from '@orch/core';

export interface RemoteCacheSummary extends RemoteTotals {
  localHits: number;
  remoteHits: number;
  /** How long the remote hits' steps took where they ran. */
  savedMs: number;
}

/** Undefined if the run used none. */
export function remoteCacheSummary({ remoteCache, steps }: RunState): RemoteCacheSummary | undefined {
  if (!remoteCache) return undefined;
  const hits = steps.filter((step) => step.reused === 'cache');
  const remote = hits.flatMap((step) => step.receipt?.remote ?? []);
  const savedMs = remote.reduce((sum, hit) => sum + (hit.savedMs ?? 0), 0);
  return { localHits: hits.length - remote.length, remoteHits: remote.length, savedMs, ...remoteCache };
}

export function remoteCacheLines(state: RunState): string[] {
  const summary = remoteCacheSummary(state);
  if (!summary) return [];
  const { localHits, remoteHits, savedMs, fetchedBytes, sentBytes, sentSteps } = summary;
  const parts = [
    `${localHits} local, ${remoteHits} remote${remoteHits > 0 ? `, which saved ${formatDuration(savedMs)}` : ''}`,
  ];
  if (fetchedBytes > 0) parts.push(`fetched ${formatBytes(fetchedBytes)}`);
  const steps = sentSteps > 0 ? ` for ${sentSteps} ${sentSteps === 1 ? 'step' : 'steps'}` : '';
  if (sentBytes > 0) parts.push(`uploaded ${formatBytes(sentBytes)}${steps}`);
  return [`Cache hits: ${parts.join('; ')}`];
}

// What a run may use of this machine.

import { descriptorLimit } from '@orch/files';
import type { Machine } from '@orch/scheduler';
import { availableMemory } from './memory.js';
import type { RunHost } from './run-host.js';

/** Open files: those of orch itself, and the most that a running step adds. */
const DESCRIPTORS = { own: 32, perJob: 6 };
const USUAL_JOBS = 128;

export interface Share extends Machine {
  jobs: number;
  warnings: string[];
  close(): void;
}

/** `wanted` is the number of jobs that was asked for. */
export async function shareOfMachine(host: RunHost, wanted: number): Promise<Share> {
  const limit = descriptorLimit();
  const jobs = Math.max(1, Math.min(wanted, Math.floor((limit - DESCRIPTORS.own) / DESCRIPTORS.perJob)));
  const needed = DESCRIPTORS.own + wanted * DESCRIPTORS.perJob;
  const shortage = `a limit of ${limit} open files allows ${jobs} of the ${wanted} jobs; raise it with "ulimit -n ${needed}"`;
  // A huge number of jobs means no limit, and is seldom reached.
  const warnings = jobs < Math.min(wanted, Math.max(host.cores, USUAL_JOBS)) ? [shortage] : [];
  const absence = host.options.memory === undefined ? undefined : await host.executor.whyNoLauncher();
  if (absence) warnings.push(`--memory counts only declared memory: measuring needs orch's launcher, but ${absence}`);
  const { outerJobserver: address } = host;
  const slots = address ? (await import('@orch/process/outer-jobserver')).OuterJobserver.open(address) : undefined;
  return {
    jobs,
    warnings,
    memoryBytes: () => host.options.memory ?? availableMemory(),
    slots,
    close: () => slots?.close(),
  };
}

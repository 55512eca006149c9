import os from 'node:os';
import path from 'node:path';
import { foldersUpFrom, readIfThere } from '@orch/files';

/** The cores that this process may really use: those it may run on, within its container's CPU quota. */
export function usableCores(
  read = (file: string): string | undefined => readIfThere(file)?.toString(),
  cores = os.availableParallelism(),
): number {
  let limit = cores;
  for (const line of read('/proc/self/cgroup')?.split('\n') ?? []) {
    const [, controllers, group] = /^\d+:([^:]*):(.*)$/.exec(line) ?? [];
    if (group === undefined || (controllers && !controllers.split(',').includes('cpu'))) continue;
    // A quota on any group above this one holds too. In a container, only the top one is to be seen.
    for (const folder of foldersUpFrom(path.resolve('/', group))) {
      const file = (name: string): string | undefined =>
        read(path.join('/sys/fs/cgroup', controllers ? 'cpu' : '', folder, name));
      const [quota, period] = controllers
        ? [file('cpu.cfs_quota_us'), file('cpu.cfs_period_us')]
        : (file('cpu.max')?.split(' ') ?? []);
      if (Number(quota) > 0 && Number(period) > 0) limit = Math.min(limit, Math.ceil(Number(quota) / Number(period)));
    }
  }
  return limit;
}

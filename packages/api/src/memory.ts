import os from 'node:os';
import path from 'node:path';
import { foldersUpFrom, readIfThere } from '@orch/files';

/** The files of a control group, in its two versions, and the line of `memory.stat` with what it can reclaim. */
const GROUP = {
  unified: { root: '', limit: 'memory.max', used: 'memory.current', cache: /^(?:in)?active_file (\d+)/gm },
  legacy: {
    root: 'memory',
    limit: 'memory.limit_in_bytes',
    used: 'memory.usage_in_bytes',
    cache: /^total_(?:in)?active_file (\d+)/gm,
  },
};

/** The bytes that this process's children could take now, within its container's limit. Cached files make way. */
export function availableMemory(read = (file: string): string | undefined => readIfThere(file)?.toString()): number {
  const kilobytes = /^MemAvailable: *(\d+)/m.exec(read('/proc/meminfo') ?? '')?.[1];
  // Elsewhere Node counts cached files as used, which leaves next to nothing.
  let available = kilobytes ? Number(kilobytes) * 1024 : os.totalmem();
  for (const line of read('/proc/self/cgroup')?.split('\n') ?? []) {
    const [, controllers, group] = /^\d+:([^:]*):(.*)$/.exec(line) ?? [];
    if (group === undefined || (controllers && !controllers.split(',').includes('memory'))) continue;
    const names = controllers ? GROUP.legacy : GROUP.unified;
    for (const folder of foldersUpFrom(path.resolve('/', group))) {
      const file = (name: string): string | undefined => read(path.join('/sys/fs/cgroup', names.root, folder, name));
      const limit = Number(file(names.limit));
      if (!(limit > 0)) continue;
      const cache = [...(file('memory.stat') ?? '').matchAll(names.cache)].reduce(
        (sum, [, bytes]) => sum + Number(bytes),
        0,
      );
      available = Math.min(available, limit - Math.max(0, Number(file(names.used) ?? 0) - cache));
    }
  }
  return Math.max(1, available);
}

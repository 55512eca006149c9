import { expect, test } from 'vitest';
import { availableMemory } from '../src/memory.js';

const MACHINE = { '/proc/meminfo': 'MemTotal: 9 kB\nMemAvailable:   8 kB\n' };

test.for([
  ['the machine', { '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/memory.max': 'max\n' }, 8192],
  [
    'a group above its own, less what cannot be reclaimed',
    {
      '/proc/self/cgroup': '0::/a/b\n',
      '/sys/fs/cgroup/a/memory.max': '4000\n',
      '/sys/fs/cgroup/a/memory.current': '1000\n',
      '/sys/fs/cgroup/a/memory.stat': 'anon 700\ninactive_file 100\nactive_file 200\n',
    },
    3300,
  ],
  [
    'a group of the first version',
    {
      '/proc/self/cgroup': '3:cpu:/x\n2:memory:/x\n',
      '/sys/fs/cgroup/memory/memory.limit_in_bytes': '4000\n',
      '/sys/fs/cgroup/memory/memory.usage_in_bytes': '1000\n',
    },
    3000,
  ],
] as const)('the available memory is that of %s', ([, files, bytes]) => {
  expect(availableMemory((file) => ({ ...MACHINE, ...files })[file])).toBe(bytes);
});

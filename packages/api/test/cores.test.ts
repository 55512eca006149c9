import { expect, test } from 'vitest';
import { usableCores } from '../src/cores.js';

test.for([
  ['no control groups', {}, 64],
  ['no quota', { '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/cpu.max': 'max 100000\n' }, 64],
  ['a quota, rounded up', { '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/cpu.max': '250000 100000\n' }, 3],
  ['a quota further up', { '/proc/self/cgroup': '0::/a/b\n', '/sys/fs/cgroup/a/cpu.max': '50000 100000\n' }, 1],
  [
    'a quota of version 1',
    {
      '/proc/self/cgroup': '4:cpu,cpuacct:/docker/abc\n',
      '/sys/fs/cgroup/cpu/cpu.cfs_quota_us': '400000\n',
      '/sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n',
    },
    4,
  ],
])('of 64 cores, with %s', ([, files, usable]) => expect(usableCores((file) => files[file], 64)).toBe(usable));

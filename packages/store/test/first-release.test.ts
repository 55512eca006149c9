// Keys have gained parts. What the first release stored holds until one of those changes.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';

test.for([
  ['older', -3600, true],
  ['newer', 3600, false],
])(
  'its entry and its run, beside a lock file that it did not know and that is %s',
  async ([, seconds, holds], context) => {
    context.skip(`${process.platform} ${process.arch}` !== 'linux x64', 'its key names Linux on x86-64');
    for (const args of [['build'], ['--resume']]) {
      const project = Project.of('state-v1');
      project.env.ORCH_STATE_DIR = 'state';
      fs.chmodSync(project.path('out'), 0o755);
      fs.chmodSync(project.path('out/built.txt'), 0o644);
      project.write({ 'Cargo.lock': '', ready: '' });
      const time = Date.now() / 1000 + seconds;
      fs.utimesSync(project.path('Cargo.lock'), time, time);
      await project.orch('run', ...args);
      const { steps } = JSON.parse((await project.orch('status', '--json')).stdout);
      expect(steps.slice(0, 2).map(({ reused }) => reused !== null)).toEqual(
        args[0] === 'build' ? [holds] : [holds, holds],
      );
    }
  },
);

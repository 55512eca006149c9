import { expect, onTestFinished, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { Spawner } from '../src/index.js';
import { OomKills } from '../src/oom.js';
import { LAUNCHER } from './rig.js';

test.for([
  ['kill -9 $$', 1, /^was killed for lack of memory, at [\d.]+ [KM]B\. Declare/],
  ['exit 137', 1, /^was killed for lack of memory/],
  ['exit 2', 1, /^exited with code 2, while the system was killing processes for lack of memory$/],
  ['kill -9 $$', 0, /^was ended by SIGKILL$/],
] as const)('`%s`, while the kernel counts %i more kills for lack of memory', async ([script, more, message]) => {
  const { dir, env } = new Project();
  let kills = 5;
  const spawner = new Spawner(
    { ...env, ORCH_LAUNCHER: LAUNCHER },
    new OomKills(() => `pgfault 1\noom_kill ${kills}\n`),
  );
  onTestFinished(() => spawner.close());
  const child = await spawner.spawn({ argv: ['sh', '-c', script], cwd: dir, output() {} });
  kills += more;
  expect(child.describe(await child.exited)).toMatch(message);
  child.release();
});

import { expect, onTestFinished, test } from 'vitest';
import { Project, until } from '../../cli/test/rig.js';
import { Spawner } from '../src/index.js';
import { LAUNCHER } from './rig.js';

function open(launcher = LAUNCHER) {
  const { dir, env } = new Project();
  const spawner = new Spawner({ ...env, ORCH_LAUNCHER: launcher });
  onTestFinished(() => spawner.close());
  return { spawner, dir, file: `${dir}/lock` };
}

test('a lock has one holder at a time, and a wait can be given up', async () => {
  const { spawner, file } = open();
  const seen = [];
  const first = await spawner.lock(file, { onWait: () => seen.push('first waits') });
  const impatience = new AbortController();
  const second = spawner.lock(file, { signal: impatience.signal, onWait: () => impatience.abort(new Error('enough')) });
  await expect(second).rejects.toThrow('enough');
  const third = spawner.lock(file, { onWait: () => seen.push('third waits') });
  await until(() => seen.length > 0);
  await first.release();
  await (await third).release();
  await (await spawner.lock(file, { onWait: () => seen.push('last waits') })).release();
  expect(seen).toEqual(['third waits']);
});

test('a lock that cannot be taken says why', async () => {
  const { spawner, dir } = open();
  await expect(spawner.lock(`${dir}/no/folder`)).rejects.toThrow('ENOENT');
  await expect(open('none').spawner.lock(`${dir}/lock`)).rejects.toThrow("needs orch's launcher, but ORCH_LAUNCHER");
});

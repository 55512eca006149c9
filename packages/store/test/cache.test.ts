import fs from 'node:fs';
import { Hasher } from '@orch/files';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { DiskCache } from '../src/cache/disk.js';
import { restore } from '../src/reuse/restore.js';
import { FileState } from '../src/reuse/snapshots.js';

test.for([
  [{ '../escaped': 'folder 755' }],
  [{ 'out/../escaped': 'folder 755' }],
  [{ escaped: 'folder 755' }],
  [{ 'out/up': 'link ..', 'out/up/escaped': 'folder 755' }],
])('the entry %j is not restored, as it reaches outside the outputs', async ([outputs]) => {
  const project = new Project();
  const state = new FileState(new Hasher(), []);
  const globs = state.globs({ dir: project.dir, outputs: ['out/**'] }, 'outputs');
  const now = await state.snapshotOf(globs, 'outputs');
  expect(await restore({ outputs }, { globs, state, now, backend: new DiskCache(project.dir, 1e9) })).toBeUndefined();
  expect([project.has('escaped'), project.has('../escaped')]).toEqual([false, false]);
});

test('over its cap, the cache drops what was least recently used', async () => {
  const { dir } = new Project();
  const cache = new DiskCache(dir, 35_000);
  const entry = { traced: {}, outputs: {}, result: 'x'.repeat(10_000) };
  for (const [age, key] of ['a', 'b', 'c', 'd'].entries()) {
    await cache.putEntry(key, entry);
    const folder = `${dir}/v1/entries/${key}`;
    fs.utimesSync(`${folder}/${fs.readdirSync(folder)[0]}`, age, age);
  }
  await cache.touchEntry('a', entry);
  await cache.close();
  const kept = await Promise.all(
    ['a', 'b', 'c', 'd'].map(async (key) => (await cache.getEntry(key, {})) !== undefined),
  );
  expect(kept).toEqual([true, false, true, true]);
});

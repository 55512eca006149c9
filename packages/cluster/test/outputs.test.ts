// Declared outputs travel between machines, and the cache and resuming work as they do locally.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Farm } from './rig.js';

const BUILD = {
  'orch.yaml': `steps:
    configure: { run: 'echo flags > config', outputs: config, runs_on: local, cache: false }
    compile:
      run: echo compile >> $SHARED/ran; mkdir -p dist; cat config source > dist/app; chmod +x dist/app; ln -sf app dist/link; echo "export default () => 'made';" > dist/made.ts
      depends_on: configure
      inputs: source
      outputs: dist
      runs_on: a
    gather: { depends_on: compile }
    test: { run: 'test -x dist/app; cat dist/link', depends_on: gather, runs_on: b }
    generated: { exec: dist/made.ts, depends_on: compile, runs_on: b, save: made }`,
  source: 'one\n',
};

test.concurrent('outputs reach dependents on other machines, and the coordinator', async (context) => {
  const farm = await Farm.open(context, BUILD);
  const cache = ['--cache-dir', farm.shared.path('cache')];
  fs.symlinkSync('cache', farm.shared.path('mount'));
  const project = farm.checkout({ 'dist/stale': '' });
  const [, first] = await Promise.all([farm.worker(['--label', 'a'], { project }), farm.worker(['--label', 'b'])]);
  expect((await farm.succeed(...cache)).stdout).toBe('flags\none\n');
  expect(farm.context()).toEqual({ made: 'made' });
  expect(fs.readdirSync(farm.project.path('dist')).sort()).toEqual(['app', 'link', 'made.ts']);
  expect(farm.project.read('dist/link')).toBe('flags\none\n');

  first.child.kill('SIGTERM');
  await first.ended;
  await farm.worker(['--label', 'b', '--cache-dir', farm.shared.path('mount')]);
  expect((await farm.succeed(...cache)).stdout).toBe('flags\none\n');
  expect(farm.step('compile').reused).toBe('cache');
  expect(await farm.lines('ran')).toEqual(['compile']);
});

test.concurrent("a cache that is not shared, or inputs that are not the coordinator's, are named", async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': 'steps:\n  make: { run: echo made > out, outputs: out }\n  read: { run: cat data, inputs: data }',
    data: 'new',
  });
  await farm.worker(['--cache-dir', 'own-cache'], { project: farm.checkout({ data: 'old' }) });
  expect(await farm.run()).toMatchObject({ code: 1, stdout: '' });
  expect(farm.step('make').error.message).toMatch(/cannot fetch the outputs out: .*--cache-dir/);
  expect(farm.step('read').error.message).toMatch(
    /refused it: its code differs from the coordinator's, in the input data$/,
  );
});

test.concurrent("a failed step's outputs come back too, and a missing output fails the step", async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml':
      'steps:\n  test: { run: echo red > report; exit 1, outputs: report }\n  lazy: { run: "true", outputs: none }',
  });
  await farm.worker();
  expect((await farm.run()).code).toBe(1);
  expect(farm.project.read('report')).toBe('red\n');
  expect(farm.step('lazy').error.message).toBe('its output none matches nothing');
});

test.concurrent("two runs on one worker never see each other's outputs", async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      make: { run: 'echo \${{ context.n }} > out', outputs: out }
      use: { run: 'sleep 0.05; cat out', depends_on: make, matrix: { i: 1..6 }, save: seen }`,
  });
  await farm.worker(['-j', '4']);
  await Promise.all(
    ['1', '2', '3'].map(async (n) => {
      const project = farm.checkout();
      const { code, stderr } = await farm.start([`n=${n}`], { project }).ended;
      expect(code, stderr).toBe(0);
      expect(project.json('context.json').seen).toEqual(Array(6).fill(n));
    }),
  );
});

test.concurrent('a class is reused by what it read, unless the worker had other variables', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': 'steps:\n  same: { exec: s.ts:same, cache: true }\n  other: { exec: s.ts:other, cache: true }',
    's.ts':
      'export const same = (c) => { c.a = c.n + process.env.TZ; };\nexport const other = (c) => { c.b = process.env.ZONE; };',
  });
  await farm.worker([], { env: { ZONE: 'east' } });
  await farm.succeed('n=1');
  await farm.succeed('n=1', 'unread=2');
  expect(farm.context()).toMatchObject({ a: '1UTC', b: 'east' });
  expect([farm.step('same').reused, farm.step('other').reused]).toEqual(['cache', null]);
  await farm.succeed('n=2');
  expect(farm.context().a).toBe('2UTC');
});

test.concurrent("workers in the coordinator's own folder undo nothing that later steps did there", async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
  build: { run: mkdir -p out; echo built > out/app, outputs: out, runs_on: one }
  sign: { run: echo signed >> out/app; echo key > out/signature, depends_on: build, runs_on: one }
  ship: { run: cat out/*, depends_on: sign, runs_on: two }`,
  });
  await Promise.all(['one', 'two'].map((label) => farm.worker(['--label', label], { project: farm.project })));
  expect((await farm.succeed()).stdout).toBe('built\nsigned\nkey\n');
});

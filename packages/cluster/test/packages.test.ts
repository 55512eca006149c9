import { expect, test } from 'vitest';
import { Farm } from './rig.js';

const manifest = (build: string, dependencies = {}) => JSON.stringify({ dependencies, scripts: { build } });

test("a script uses its worker's checkout, and gets the outputs of its package's dependencies", async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': 'steps:\n  build: { script: build, depends_on: ^build, outputs: out }',
    'package.json': '{ "workspaces": ["p/*"] }',
    'p/lib/package.json': manifest('where > out'),
    'p/app/package.json': manifest('cat ../lib/out > out; echo $npm_package_json >> out', { lib: '*' }),
  });
  const project = farm.checkout({ 'node_modules/.bin/where': '#!/bin/sh\necho on the worker' });
  await farm.worker([], { project });
  await farm.succeed('--cache-dir', farm.shared.path('cache'));
  expect(farm.project.read('p/app/out')).toBe(`on the worker\n${project.path('p/app/package.json')}\n`);
});

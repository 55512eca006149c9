// Keys that shape a step's surroundings hold on a worker too.

import { expect, test } from 'vitest';
import { Farm } from './rig.js';

test('a worker hides its own variables from a step with `inherit`, and starts it with clean outputs', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      load:
        run: echo "\${SHARED:-hidden}" >> rows; test -e tried || { touch tried; false; }
        inherit: []
        outputs: rows
        clean_outputs: true
        retry: 1`,
    rows: 'old\n',
  });
  await farm.worker([]);
  await farm.succeed('--cache-dir', farm.shared.path('cache'));
  expect(farm.project.read('rows')).toBe('hidden\n');
});

test('a step on a worker gets the declared outputs of a traced ancestor, and a warning for any others', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      declared: { run: echo text > a, cache: auto, outputs: a }
      undeclared: { run: echo text > b, cache: auto }
      served: { run: cat a, depends_on: declared }
      unserved: { run: test ! -e b, depends_on: undeclared }`,
  });
  await farm.worker([]);
  const { stdout, stderr } = await farm.succeed('--cache-dir', farm.shared.path('cache'));
  expect([stdout, stderr.match(/\w+(?= runs on a worker, which is not sent)/g)]).toEqual(['text\n', ['unserved']]);
});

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

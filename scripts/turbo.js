// Runs turbo tasks, installing what is missing first.

import { spawnSync } from 'node:child_process';
import path from 'node:path';
import { install, root } from './install.js';

install();
const { status } = spawnSync(
  path.join(root, 'node_modules/.bin/turbo'),
  ['run', ...process.argv.slice(2), '--output-logs=errors-only', '--continue', '--concurrency=100%'],
  {
    cwd: root,
    stdio: 'inherit',
    env: { ...process.env, TURBO_TELEMETRY_DISABLED: '1', TURBO_NO_UPDATE_NOTIFIER: '1' },
  },
);
process.exitCode = status ?? 1;

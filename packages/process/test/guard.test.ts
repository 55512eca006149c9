// What a class starts on a thread is started under the launcher's guard, and must not be able to tell.

import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { LAUNCHER } from './rig.js';

const STEP = `
import { execSync, fork, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
const text = async (stream) => (await stream.toArray()).join('').trim();
export async function probe(context) {
  const own = spawn('sh', ['-c', 'echo $$; read line; exit $line']);
  const printed = text(own.stdout);
  own.stdin.end('7\\n');
  context.own = [(await once(own, 'close'))[0], (await printed) === String(own.pid), own.spawnfile, own.stdio.length];
  const killed = spawn('sleep', ['600']);
  killed.kill('SIGKILL');
  context.killed = await once(killed, 'exit');
  context.missing = [(await once(spawn('no-such-program'), 'error'))[0].code, spawnSync('no-such-program').error.code];
  const forked = fork('echo.cjs');
  forked.send('hello');
  context.forked = (await once(forked, 'message'))[0];
  forked.disconnect();
  const sync = spawnSync('echo $$ $0; cat', { shell: true, input: 'in', encoding: 'utf8' });
  context.sync = [sync.stdout.replace(sync.pid, 'PID'), sync.output.length];
  context.late = ['SIGTERM', 'SIGKILL'].map((killSignal) => {
    const { signal, error } = spawnSync('sleep', ['600'], { timeout: 50, killSignal });
    return [signal, error.message];
  });
  context.background = String(execSync('sleep 600 > /dev/null 2>&1 & echo back'));
}`;

test.for([LAUNCHER, 'none'])('children of a thread behave as Node has them, with the launcher %s', async (launcher) => {
  const project = new Project({
    'orch.yaml': 'steps: { probe: { exec: step.mjs:probe } }',
    'step.mjs': STEP,
    'echo.cjs': 'process.on("message", (message) => process.send(message));',
  });
  const { stdout, stderr } = await project.start(['run', '-q', '--context-out', '-'], { ORCH_LAUNCHER: launcher })
    .ended;
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({
    own: [7, true, 'sh', 3],
    killed: [null, 'SIGKILL'],
    missing: ['ENOENT', 'ENOENT'],
    forked: 'hello',
    sync: ['PID /bin/sh\nin', 3],
    late: [
      ['SIGTERM', 'spawnSync sleep ETIMEDOUT'],
      ['SIGKILL', 'spawnSync sleep ETIMEDOUT'],
    ],
    background: 'back\n',
  });
});

// What a release stored must open in every later one.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';

function stored() {
  const project = Project.of('state-v1');
  project.env.ORCH_STATE_DIR = 'state';
  // git keeps no exact modes, and those of outputs are part of a key.
  fs.chmodSync(project.path('out'), 0o755);
  fs.chmodSync(project.path('out/built.txt'), 0o644);
  return project;
}

test('the journals of format 1 can be read', async () => {
  const project = stored();
  const { id, status, context, steps } = JSON.parse((await project.orch('status', '--json')).stdout);
  expect([id, status]).toEqual(['2', 'failed']);
  expect(context).toMatchObject({
    owner: 'data',
    target: 'prod',
    day: '1970-01-01T00:00:00.000Z',
    tags: ['a'],
    bytes: 'AQI=',
    squares: [1, 4],
  });
  expect(steps.map((step) => `${step.name} ${step.status} ${step.reused}`)).toEqual([
    'build succeeded resume',
    'values succeeded resume',
    'square succeeded null',
    'square[1] succeeded resume',
    'square[2] succeeded resume',
    'ship failed null',
    'announce blocked null',
  ]);
  expect(await project.orch('logs', 'build')).toEqual({ code: 0, stdout: 'built\n', stderr: 'noted\n' });
  expect((await project.orch('result', 'square[2]', '--run', '1')).stdout).toBe('4\n');
  expect((await project.orch('report', '--run', '1', '--out', '-')).stdout).toContain('a log line');
});

test('a run of format 1 can be resumed', async () => {
  const project = stored();
  project.write({ ready: '' });
  const { code, stdout } = await project.orch('run', '--resume');
  expect([code, stdout]).toEqual([0, 'shipped prod data 1 4 1180591620717411303424\nannounced\n']);
});

test('a cache entry of format 1 is reused', async (context) => {
  context.skip(`${process.platform} ${process.arch}` !== 'linux x64', 'its key names Linux on x86-64');
  const project = stored();
  fs.rmSync(project.path('out'), { recursive: true });
  const { stdout, stderr } = await project.orch('run', 'build');
  expect(stderr).toContain('build from the cache');
  expect([stdout, project.read('out/built.txt')]).toEqual(['built\n', 'source\n']);
});

test('a state folder of a later format is left alone', async () => {
  const project = stored();
  project.write({ 'state/format': '2\n' });
  const files = () => fs.readdirSync(project.path('state'), { recursive: true }).sort();
  const before = files();
  const { code, stderr } = await project.orch('run', 'values');
  expect((await project.orch('clean')).code).toBe(2);
  expect([code, files()]).toEqual([0, before]);
  expect(stderr).toContain('from a newer orch');
});

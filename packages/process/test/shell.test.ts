// The installed command, which begins as a shell script.

import { expect, test } from 'vitest';
import { needs, ORCH, Project, until } from '../../cli/test/rig.js';

test.concurrent.for([
  ['nohup', 0],
  ['env', 129],
] as const)('started by %s, a hang-up leads to the exit code %i', async ([starter, code], context) => {
  needs(context, starter);
  const project = new Project({
    'orch.yaml': 'steps: { a: { run: "touch up; until test -e go; do sleep 0.02; done" } }',
  });
  const { child, ended } = project.spawn(starter, [ORCH, 'run']);
  await until(() => project.has('up'));
  child.kill('SIGHUP');
  if (code === 0) project.write({ go: '' });
  expect((await ended).code).toBe(code);
});

test.concurrent('it hands on variables that a shell would drop, and none of its own', async () => {
  const project = new Project({ 'orch.yaml': 'steps: { a: { run: [env] } }' });
  const { stdout } = await project.spawn(ORCH, ['run', '-q'], { 'odd-name': 'a=b\nc', 'x.y': '' }).ended;
  expect(stdout).toContain('odd-name=a=b\nc\n');
  expect(stdout).toContain('x.y=\n');
  expect(stdout).not.toMatch(/^(ORCH_ODD|ORCH_NOHUP|orch_heard)/m);
});

import { expect, test } from 'vitest';
import { needs, Project, until } from '../../cli/test/rig.js';

// The command and Python leave their line unfinished, as a prompt does.
const ENDLESS = `
handler: [{name: pypyr.steps.echo, in: {echoMe: handled}}]
command: [{name: pypyr.steps.shell, swallow: true, in: {cmd: 'printf ready; sleep 600'}}]
loop: [{name: pypyr.steps.echo, while: {stop: false}, in: {echoMe: ready}}]
pause: [{name: pypyr.steps.echo, while: {max: 2, sleep: 600}, in: {echoMe: ready}}]
python:
  - name: pypyr.steps.py
    in:
      py: |
        import time
        try:
            print('ready', end='')
            time.sleep(600)
        finally:
            print(' and cleaned up')
`;

test.concurrent.for(['command', 'loop', 'pause', 'python'])('SIGINT ends the group %s', async (group, context) => {
  needs(context, 'python3');
  const project = new Project({ 'p.yaml': ENDLESS });
  const { child, output, ended } = project.start(['pypyr', 'p', '--groups', group, '--failure', 'handler']);
  await until(() => output.stdout.includes('ready'));
  child.kill('SIGINT');
  const { code, stdout, stderr } = await ended;
  expect({ code, stderr, handled: stdout.includes('handled') }).toEqual({ code: 130, stderr: '', handled: false });
  if (group === 'python') expect(stdout).toBe('ready and cleaned up\n');
});

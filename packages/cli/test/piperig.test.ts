// What the cases in fixtures/cases/piperig cannot show: signals and the picker.

import { describe, expect, test } from 'vitest';
import { needs, Project, until } from './rig.js';

describe.concurrent('orch piperig run', () => {
  test('a signal reaches the job, and fires no hook and no retry', async () => {
    const project = new Project({
      'a.pipe.yaml': 'steps: [{ job: job.sh, retry: 2, on_fail: hook.sh, allow_failure: true, loop: { n: 1..2 } }]',
      'job.sh': 'trap "echo told; exit 1" TERM; echo waiting; while :; do sleep 1; done',
      'hook.sh': 'echo hook',
    });
    const run = project.start(['piperig', 'run', 'a.pipe.yaml']);
    await until(() => run.output.stdout.includes('waiting'));
    run.child.kill('SIGINT');
    expect(await run.ended).toMatchObject({ code: 130, stdout: 'waiting\ntold\n' });
  });

  test.for([
    [['wat', 'Enter'], /^watered can=tin$/m, 0],
    [['wat', 'Right', 'Enter'], /Total: 1 call/, 0],
    [['Up', 'Enter'], /^secret can=tin\n(.*\n)*watered can=tin$/m, 0],
    [['q'], /^$/, 130],
    [['watq', 'BSpace', 'Enter'], /^watered can=tin$/m, 0],
  ] as const)('with no target it asks: %j', async ([keys, expected, code], context) => {
    needs(context, 'tmux');
    const project = new Project({
      'garden/water.pipe.yaml': 'description: Water the beds\nsteps: [{ job: say.sh, with: { did: watered } }]',
      'garden/secret.pipe.yaml': 'hidden: true\nsteps: [{ job: say.sh, with: { did: secret } }]',
      'sweep.pipe.yaml': 'steps: [{ job: say.sh, with: { did: swept } }]',
      'say.sh': 'echo "$DID can=$CAN"',
    });
    const tmux = (...args: string[]) => project.spawn('tmux', ['-S', '../socket', ...args]).ended;
    const screen = async () => (await tmux('capture-pane', '-p')).stdout;
    await tmux('new-session', '-d', 'sh', '-c', 'orch piperig run can=tin > out; echo "ended $?"; sleep 120');
    try {
      await until(async () => (await screen()).includes('3/3'));
      expect(await screen()).toMatch(/garden\/water\.pipe\.yaml +Water the beds\n +sweep\.pipe\.yaml\n +garden\/\n/);
      await tmux('send-keys', ...keys);
      await until(async () => (await screen()).includes('ended'));
      expect(await screen()).toContain(`ended ${code}`);
      expect(project.read('out')).toMatch(expected);
    } finally {
      await tmux('kill-server');
    }
  });
});

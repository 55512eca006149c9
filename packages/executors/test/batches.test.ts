// A brief call that has begun is neither cut short by `fail_fast`, nor forgotten by a run that is stopped.

import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { needs, Project, until } from '../../cli/test/rig.js';

/** The call 700 fails or signals orch, as the files say. With `hold`, it first lets a later batch get stuck. */
const FILES = {
  'f.py': `import os, signal, time
log = os.open('log', os.O_WRONLY | os.O_APPEND | os.O_CREAT)
has = os.path.exists
hold = has('hold')
def f(n):
    while n == 700 and hold and not has('held'): time.sleep(0.001)
    if n == 700 and has('fail'): raise ValueError(n)
    os.write(log, b'start\\n')
    if n == 700 and has('pid'): os.kill(int(open('pid').read()), signal.SIGTERM)
    if n > 731 and hold:
        open('held', 'w').close()
        while has('hold'): time.sleep(0.01)
    os.write(log, b'end\\n')
`,
  'f.ts': `import fs, { existsSync as has } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
const log = fs.openSync('log', 'a');
const hold = has('hold');
export async function f({ n }) {
  while (n === 700 && hold && !has('held')) await delay(1);
  if (n === 700 && has('fail')) throw new Error('it broke');
  fs.writeSync(log, 'start\\n');
  if (n === 700 && has('pid')) process.kill(Number(fs.readFileSync('pid', 'utf8')), 'SIGTERM');
  if (n > 731 && hold) {
    fs.writeFileSync('held', '');
    while (has('hold')) await delay(10);
  }
  fs.writeSync(log, 'end\\n');
}`,
};

const count = (project: Project, word: string) => project.read('log').split(word).length - 1;

describe.concurrent.for(['f.py', 'f.ts'])('%s', (file) => {
  const steps = `steps: { m: { call: '${file}:f', matrix: { n: 0..2999 }, fail_fast: true } }`;
  const projectWith = (more = {}) => new Project({ ...FILES, 'orch.yaml': steps, ...more });

  test('fail_fast lets the calls finish that are running', async (context) => {
    needs(context, 'python3');
    const project = projectWith({ fail: '', hold: '' });
    const { ended, output } = project.start(['run', '-j4']);
    await until(() => output.stderr.includes('m[700] failed'));
    fs.rmSync(project.path('hold'));
    expect((await ended).code).toBe(1);
    expect(count(project, 'end')).toBe(count(project, 'start'));
    expect(count(project, 'start')).toBeLessThan(1000);
  });

  test('no call that finished beside a failure runs again', async (context) => {
    needs(context, 'python3');
    const project = projectWith({ fail: '' });
    expect((await project.orch('run', '-q', '-j4')).code).toBe(1);
    fs.rmSync(project.path('fail'));
    expect((await project.orch('run', '-q', '-j4', '--resume')).code).toBe(0);
    expect(count(project, 'start')).toBe(3000);
  });

  test('after a signal, at most the call that each job was on runs again', async (context) => {
    needs(context, 'python3');
    const project = projectWith();
    const { child, ended } = project.start(['run', '-q', '-j4']);
    project.write({ pid: String(child.pid) });
    expect((await ended).code).toBe(143);
    fs.rmSync(project.path('pid'));
    expect((await project.orch('run', '-q', '-j4', '--resume')).code).toBe(0);
    expect(count(project, 'start')).toBeLessThanOrEqual(3000 + 4);
  });
});

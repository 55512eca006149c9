// Every process that a step starts has an owner, which ends it.

import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { needs, Project, until } from '../../cli/test/rig.js';

/** A script whose grandchild writes its number to `file`, and stays. */
const stay = (file: string) => `sh -c 'echo $$ > ${file}.new; mv ${file}.new ${file}; exec sleep 600' & wait`;

function isRunning(project: Project, file: string): boolean {
  const { stdout } = spawnSync('ps', ['-o', 'stat=', '-p', project.read(file).trim()], { encoding: 'utf8' });
  return /^\s*[^Z\s]/.test(stdout);
}

const STEPS = {
  's.ts': `import { execSync, spawn } from 'node:child_process';
    export function blocked() { console.log('blocked so far'); execSync(${JSON.stringify(stay('blocked'))}); }
    export function busy() { console.log('busy so far'); spawn('sh', ['-c', ${JSON.stringify(stay('busy'))}]); for (;;); }
    export function isolated() { console.log('isolated so far'); execSync(${JSON.stringify(stay('isolated'))}); }`,
  's.py': `import os\ndef python():\n    print("python so far")\n    os.system(${JSON.stringify(stay('python'))})\n`,
};
const KINDS = ['command', 'blocked', 'busy', 'isolated', 'python'];
const stubborn = (more = '') => `steps:
  command: { run: ${JSON.stringify(`echo command so far; ${stay('command')}`)} }
  blocked: { exec: 's.ts:blocked' }
  busy: { exec: 's.ts:busy' }
  isolated: { exec: 's.ts:isolated', isolation: process }
  python: { exec: 's.py:python' }
  ${more}
finally: { tidy: { run: echo tidied } }`;

async function expectAllEnded(project: Project, ended, code: number) {
  const result = await ended;
  expect(result.code).toBe(code);
  expect(result.stdout.split('\n').sort()).toEqual(['', ...KINDS.map((kind) => `${kind} so far`), 'tidied'].sort());
  expect(KINDS.filter((kind) => isRunning(project, kind))).toEqual([]);
}

test.concurrent.for([
  ['SIGINT', 130],
  ['SIGTERM', 143],
  ['SIGHUP', 129],
] as const)('%s ends every tree, keeps the output so far, and runs `finally`', async ([signal, code], context) => {
  needs(context, 'python3', 'ps');
  const project = new Project({ ...STEPS, 'orch.yaml': stubborn() });
  const { child, ended } = project.start(['run', '-j', '8']);
  await until(() => KINDS.every((kind) => project.has(kind)));
  child.kill(signal);
  await expectAllEnded(project, ended, code);
});

test.concurrent('so does --fail-fast', async (context) => {
  needs(context, 'python3', 'ps');
  const failing = `fail: { run: 'until test -e ${KINDS.join(' -a -e ')}; do sleep 0.05; done; exit 1' }`;
  const project = new Project({ ...STEPS, 'orch.yaml': stubborn(failing) });
  await expectAllEnded(project, project.orch('run', '-j', '8', '--fail-fast'), 1);
});

test.concurrent('a process that ignores SIGTERM is killed', async (context) => {
  needs(context, 'ps');
  const project = new Project({
    'orch.yaml': `steps: { a: { run: ${JSON.stringify(`trap '' TERM; ${stay('pid')}`)} } }`,
  });
  const { child, ended } = project.start(['run']);
  await until(() => project.has('pid'));
  child.kill('SIGINT');
  expect([(await ended).code, isRunning(project, 'pid')]).toEqual([130, false]);
});

test.concurrent('a second signal ends `finally`, and the summary says what had finished', async () => {
  const project = new Project({
    'orch.yaml': `steps: { early: { run: 'true' }, late: { run: touch began; sleep 600, depends_on: early } }
finally: { tidy: { run: touch tidying; sleep 600 } }`,
  });
  const { child, ended } = project.start(['run']);
  for (const file of ['began', 'tidying']) {
    await until(() => project.has(file));
    child.kill('SIGINT');
  }
  expect(await ended).toMatchObject({
    code: 130,
    stderr: expect.stringMatching(/Finished before the interruption: early$/m),
  });
});

test.concurrent("a class's signal is aborted before its thread is ended", async () => {
  const project = new Project({
    's.ts': `export default (_, { signal }) => new Promise(() => {
      signal.addEventListener('abort', () => console.log('aborted'));
      console.log('waiting');
    });`,
  });
  const { child, ended, output } = project.start(['from-class', 's.ts']);
  await until(() => output.stdout);
  child.kill('SIGINT');
  expect((await ended).stdout).toBe('waiting\naborted\n');
});

test.concurrent('a closed reader gives no stack trace and no orphan', async (context) => {
  needs(context, 'ps');
  const project = new Project({ 'orch.yaml': 'steps: { a: { run: echo $$ > pid; exec yes } }' });
  const { stdout, stderr, code } = await project.shell('orch run | head -1');
  expect([stdout, code, isRunning(project, 'pid')]).toEqual(['y\n', 141, false]);
  expect(stderr).not.toMatch(/EPIPE|\n\s+at /);
});

test.concurrent('a command does not outlive an orch that was killed', async (context) => {
  needs(context, 'ps');
  const project = new Project({ 'orch.yaml': `steps: { a: { run: ${JSON.stringify(stay('pid'))} } }` });
  const { child } = project.start(['run']);
  await until(() => project.has('pid'));
  expect(isRunning(project, 'pid')).toBe(true);
  child.kill('SIGKILL');
  await until(() => !isRunning(project, 'pid'));
});

test.concurrent("one command's variables never reach the next", async () => {
  const project = new Project({
    'orch.yaml': `steps:
  a: { run: echo $OWN $TZ $LANG, env: { OWN: a, TZ: a, LANG: C } }
  b: { run: echo $OWN $TZ $LANG }`,
  });
  expect((await project.orch('run', '-j', '1')).stdout).toBe('a a C\nUTC C.UTF-8\n');
});

// Nothing outlives an orch that is killed.

import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { needs, ORCH, Project, until } from '../../cli/test/rig.js';
import { LAUNCHER } from './rig.js';

/** Every descendant of the project's orch, wherever it has got to: each has inherited the project's HOME. */
function survivors(project: Project): string[] {
  return fs.readdirSync('/proc').filter((pid) => {
    try {
      return fs.readFileSync(`/proc/${pid}/environ`, 'latin1').includes(`HOME=${project.env.HOME}\0`);
    } catch {
      return false;
    }
  });
}

const up = (name: string) => `touch up/${name}; sleep 600`;
const FILES = {
  'orch.yaml': `steps:
  command: { run: '${up('command')} | cat' }
  leaves: { run: '(${up('leaves')}) > /dev/null 2>&1 &' }
  busy: { run: 'touch up/busy; while :; do (sleep 600 &); sleep 0.05; done', depends_on: leaves }
  script: { run: [sh, -c, '${up('script')}'], jobserver: pipe }
  python: { exec: steps.py:work }
  isolated: { exec: steps.mjs:start, isolation: process, with: { name: isolated } }
  thread: { exec: steps.mjs:start, with: { name: thread } }
  blocked: { exec: steps.mjs:block }
  inner: { run: orch run -q inner.yaml }`,
  'inner.yaml': `steps: { inner: { run: '${up('inner')}' } }`,
  'steps.py': `import os\ndef work(): os.system('${up('python')}')`,
  'steps.mjs': `import { execSync, spawn } from 'node:child_process';
    export function start(_, { args }) {
      spawn('(${up("' + args.name + '")}) &', { shell: true, stdio: 'ignore' });
      return new Promise((resolve) => setTimeout(resolve, 600_000));
    }
    export function block() { execSync('${up('blocked')}'); }`,
  'up/.keep': '',
};
const STEPS = 9;

const moments = fc.sample(fc.tuple(fc.integer({ min: 0, max: STEPS - 1 }), fc.integer({ min: 0, max: 60 })), {
  numRuns: 5,
  unbiased: true,
});

test.for([...moments, [STEPS, 0]])('killed when %i steps are up, and %i ms later', async ([count, ms], context) => {
  needs(context, 'python3');
  const project = new Project(FILES);
  const { child, ended } = project.start(['run', '-q', '-j', '16'], { ORCH_LAUNCHER: LAUNCHER });
  await until(() => project.has('.orch') && fs.readdirSync(project.path('up')).length > count);
  await delay(ms);
  expect(survivors(project)).not.toEqual([]);
  child.kill('SIGKILL');
  await until(() => survivors(project).length === 0);
  expect((await ended).stderr).toBe('');
  if (count === STEPS) expect(fs.readdirSync(project.env.TMPDIR!)).toEqual([]);
});

test('killed while it is suspended, with a traced step', async (context) => {
  needs(context, 'python3');
  const project = new Project({ 'orch.yaml': `steps: { a: { run: 'echo $$ > pid; exec sleep 600', cache: auto } }` });
  // In a group of its own, as under a shell. Otherwise the system may drop the signal.
  const starter = 'import os, sys; os.setpgrp(); os.execv(sys.argv[1], sys.argv[1:])';
  const { child } = project.spawn('python3', ['-c', starter, process.execPath, ORCH, 'run'], {
    ORCH_LAUNCHER: LAUNCHER,
  });
  await until(() => project.has('pid'));
  child.kill('SIGTSTP');
  await until(() => /\) T/.test(fs.readFileSync(`/proc/${child.pid}/stat`, 'utf8')));
  child.kill('SIGKILL');
  await until(() => survivors(project).length === 0);
});

test('what ignores SIGTERM is killed, a session of its own is spared, and a lock is held meanwhile', async (context) => {
  needs(context, 'flock', 'setsid');
  const project = new Project({
    'run.mjs': `import { Spawner } from './process.mjs';
      const spawner = new Spawner(process.env);
      await spawner.lock('lock');
      const script = 'setsid sleep 600 & echo $! > daemon; trap "" TERM; echo $$ > stubborn; sleep 600';
      await spawner.spawn({ argv: ['sh', '-c', script], cwd: process.cwd(), output() {} });`,
  });
  const entryPoints = [`${import.meta.dirname}/../src/index.ts`];
  await (await import('esbuild')).build({
    entryPoints,
    outfile: project.path('process.mjs'),
    bundle: true,
    platform: 'node',
    format: 'esm',
    external: ['picomatch'],
  });
  const { child } = project.spawn(process.execPath, ['run.mjs'], { ORCH_LAUNCHER: LAUNCHER });
  await until(() => project.has('stubborn') && project.read('stubborn'));
  const [daemon, stubborn] = ['daemon', 'stubborn'].map((file) => project.read(file).trim());
  onTestFinished(() => void process.kill(Number(daemon), 'SIGKILL'));
  await until(() => fs.readFileSync(`/proc/${daemon}/comm`, 'utf8') === 'sleep\n');
  child.kill('SIGKILL');
  expect(spawnSync('flock', [project.path('lock'), 'true']).status).toBe(0);
  expect(survivors(project)).not.toContain(stubborn);
  await until(() => String(survivors(project)) === daemon);
});

test('without the launcher, the next run removes what a killed one left in the temporary folder', async () => {
  const project = new Project({ 'orch.yaml': 'steps: { kills: { run: kill -9 $PPID }, other: { run: "true" } }' });
  await project.start(['run', 'kills'], { ORCH_LAUNCHER: 'none' }).ended;
  expect(fs.readdirSync(project.env.TMPDIR!)).toHaveLength(1);
  await project.orch('run', 'other');
  expect(fs.readdirSync(project.env.TMPDIR!)).toEqual([]);
});

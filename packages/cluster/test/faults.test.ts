// Machines and the server come and go in the middle of a step. The run still ends with a local run's context.

import { expect, type TestContext, test } from 'vitest';
import { until } from '../../cli/test/rig.js';
import { Farm, isAlive, said, type Worker, waitFor } from './rig.js';

const COUNTING = {
  'orch.yaml': `steps:
    first: { exec: s.ts:count }
    held: { exec: s.ts:held, depends_on: first }
    last: { exec: s.ts:count, depends_on: held }`,
  's.ts': `import fs from 'node:fs';
    const shared = (name: string) => process.env.SHARED + '/' + name;
    export function count(c, step) {
      fs.appendFileSync(shared('ran'), step.name + '\\n');
      c.total = (c.total ?? 0) + 1;
      (c.names ??= []).push(step.name);
    }
    export function held(c, step) {
      count(c, step);
      fs.appendFileSync(shared('held'), process.pid + '\\n');
      // The thread is never free, as in a long computation.
      while (!fs.existsSync(shared('go'))) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    }`,
};
const COUNTED = { total: 3, names: ['first', 'held', 'last'] };
const LEASE_MS = 3000;

async function open(context: TestContext, files = COUNTING, ...serverArgs: string[]): Promise<Farm> {
  const farm = await Farm.open(context, files, ...serverArgs);
  farm.settings = `?lease=${LEASE_MS}ms&wait=1m`;
  return farm;
}

async function holder(farm: Farm, workers: Worker[]): Promise<Worker> {
  const [pid] = await farm.lines('held');
  return workers.find(({ child }) => String(child.pid) === pid)!;
}

async function expectCounted(farm: Farm, run: ReturnType<Farm['start']>): Promise<string> {
  farm.release('go');
  const { code, stderr } = await run.ended;
  expect(code, stderr).toBe(0);
  expect(farm.context()).toEqual(COUNTED);
  return stderr;
}

test.concurrent('a step that keeps its thread busy past the lease runs once, as it does locally', async (context) => {
  const farm = await open(context);
  await farm.workers(2);
  const run = farm.start();
  await farm.lines('held');
  // A key that lasts as long as a lease tells when the server would have let go of one that was not renewed.
  for (const _ of [1, 2]) {
    await farm.redis('set', 'lease', '1', 'px', String(LEASE_MS));
    await until(async () => (await farm.redis('exists', 'lease')) === '0', 'a lease to run out');
  }
  await expectCounted(farm, run);
  expect(await farm.lines('ran')).toEqual(COUNTED.names);
  expect(await farm.localContext()).toEqual(COUNTED);
});

test.concurrent('a worker is killed in the middle of a step', async (context) => {
  const farm = await open(context);
  const workers = await farm.workers(2);
  const run = farm.start();
  const lost = await holder(farm, workers);
  lost.child.kill('SIGKILL');
  await farm.lines('held', 2);
  expect(await expectCounted(farm, run)).toContain(`it was cut off on the worker ${lost.name}`);
});

test.concurrent('a worker is paused past its lease, and returns', async (context) => {
  const farm = await open(context, {
    ...COUNTING,
    'orch.yaml': `${COUNTING['orch.yaml']}\n    wait: { run: '${waitFor('end')}', runs_on: local }`,
  });
  const workers = await farm.workers(2);
  const run = farm.start();
  const paused = await holder(farm, workers);
  paused.child.kill('SIGSTOP');
  await farm.lines('held', 2);
  // Both copies of the step can now end, and the run is still there to hear from both.
  farm.release('go');
  paused.child.kill('SIGCONT');
  await until(async () => (await farm.lines('ran')).includes('last'));
  farm.release('end');
  await expectCounted(farm, run);

  const other = workers.find((worker) => worker !== paused)!;
  other.child.kill('SIGTERM');
  await other.ended;
  await expectCounted(farm, farm.start());
});

test.concurrent('the only worker is paused past its lease, and returns', async (context) => {
  const farm = await open(context);
  const worker = await farm.worker();
  const run = farm.start();
  await farm.lines('held');
  worker.child.kill('SIGSTOP');
  await said(run, `lost the worker ${worker.name}`);
  worker.child.kill('SIGCONT');
  await farm.lines('held', 2);
  await expectCounted(farm, run);
});

test.concurrent.for([
  ['empty', []],
  ['with its data', ['--appendonly', 'yes']],
])('the server restarts %s', async ([, serverArgs], context) => {
  const farm = await open(context, COUNTING, ...serverArgs);
  await farm.workers(2);
  const run = farm.start();
  await farm.lines('held');
  await farm.killServer();
  await farm.startServer();
  await farm.lines('held', 2);
  await expectCounted(farm, run);
  await until(async () => (await farm.runKeys()).length === 0);
});

test.concurrent('every connection is cut, and the step goes on', async (context) => {
  const farm = await Farm.open(context, COUNTING);
  await farm.worker();
  const run = farm.start();
  await farm.lines('held');
  await farm.redis('client', 'kill', 'type', 'normal');
  await expectCounted(farm, run);
  expect(await farm.lines('ran')).toEqual(COUNTED.names);
});

test.concurrent('the coordinator is killed, leaves nothing behind, and is resumed', async (context) => {
  const farm = await open(context);
  const workers = await farm.workers(2);
  const run = farm.start();
  const worker = await holder(farm, workers);
  run.child.kill('SIGKILL');
  await said(worker, 'stopping 1 step');
  await until(async () => (await farm.runKeys()).length === 0);
  await expectCounted(farm, farm.start(['--resume']));
  expect(farm.step('first').reused).toBe('resume');
});

async function stop({ child, ended }: Worker): Promise<void> {
  child.kill('SIGTERM');
  await ended;
}

test.concurrent('the coordinator is paused past its lease, and returns', async (context) => {
  const farm = await open(context);
  const worker = await farm.worker();
  const run = farm.start();
  await farm.lines('held');
  run.child.kill('SIGSTOP');
  await said(worker, 'Lost the coordinator');
  run.child.kill('SIGCONT');
  await expectCounted(farm, run);
});

test.concurrent('the next worker removes what a run left when every machine was killed', async (context) => {
  const farm = await open(context);
  const worker = await farm.worker();
  const run = farm.start();
  await farm.lines('held');
  for (const { child } of [run, worker]) child.kill('SIGKILL');
  await until(async () => (await farm.redis('keys', '*:node')) === '');
  expect(await farm.runKeys()).not.toEqual([]);
  const next = await farm.worker();
  await until(async () => (await farm.runKeys()).length === 0);
  await stop(next);
  await until(async () => (await farm.redis('dbsize')) === '0');
});

test.concurrent('on SIGTERM a worker finishes its step, takes no other, and leaves', async (context) => {
  const farm = await open(context);
  const first = await farm.worker();
  const run = farm.start();
  await farm.lines('held');
  first.child.kill('SIGTERM');
  await said(first, 'Finishing');
  farm.release('go');
  expect((await first.ended).code).toBe(0);
  expect(await farm.lines('ran')).toEqual(['first', 'held']);
  await farm.worker();
  await expectCounted(farm, run);
  expect(await farm.lines('ran')).toEqual(COUNTED.names);
});

test.concurrent('a second signal ends the step, which another worker then runs', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:\n  s: { run: 'echo $$ >> $SHARED/pid; ${waitFor('go')}' }`,
  });
  farm.settings = '?lease=1h&wait=1m';
  const first = await farm.worker();
  const run = farm.start();
  const [pid] = await farm.lines('pid');
  first.child.kill('SIGTERM');
  await said(first, 'Finishing');
  await stop(first);
  expect(isAlive(Number(pid))).toBe(false);
  await farm.worker();
  farm.release('go');
  expect((await run.ended).code).toBe(0);
});

test.concurrent('a result that the server refuses fails the step, which says so', async (context) => {
  const files = { 'orch.yaml': 'steps:\n  s: { exec: s.ts }', 's.ts': 'export default () => "x".repeat(3e6);' };
  const farm = await Farm.open(context, files, '--maxmemory', '4mb');
  await farm.worker();
  expect((await farm.run()).code).toBe(1);
  expect(farm.step('s').error.message).toMatch(/the queue refused a message from the worker .*OOM/);
});

test.concurrent('a step that kills its workers is given up after three', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': 'steps:\n  s: { exec: s.ts }',
    's.ts': 'export default () => process.kill(process.pid, "SIGKILL");',
  });
  farm.settings = '?lease=2s&wait=1m';
  await farm.workers(4);
  expect((await farm.run()).code).toBe(1);
  expect(farm.step('s').error.message).toBe('3 workers were lost while they ran it');
});

test.concurrent('without the server, Ctrl-C still works, and in the end the run fails', async (context) => {
  const farm = await Farm.open(context, COUNTING);
  farm.settings = '?lease=1500ms&wait=1m';
  const worker = await farm.worker(['-j', '2']);
  const [waiting, interrupted] = [farm.start(), farm.start([], { project: farm.checkout() })];
  await until(async () => (await farm.lines('held')).length >= 2);
  await farm.killServer();
  interrupted.child.kill('SIGINT');
  expect((await interrupted.ended).code).toBe(130);
  expect((await waiting.ended).code).toBe(1);
  expect(waiting.output.stderr).toContain(`the queue at redis://127.0.0.1:${farm.port} does not answer`);
  expect(farm.step('held').error.message).toBe(`lost the queue at redis://127.0.0.1:${farm.port}`);
  worker.child.kill('SIGTERM');
  await said(worker, 'Finishing');
  await stop(worker);
});

// A run on workers does what a local run does.

import { expect, test } from 'vitest';
import { needs, ROOT, until } from '../../cli/test/rig.js';
import { Farm, isAlive, said, waitFor } from './rig.js';

const MIXED = {
  'orch.yaml': `
context: { shards: [a, b, c] }
steps:
  version: { run: echo 1.2.3, save: version }
  seed: { exec: src/steps.ts:Seed, depends_on: version }
  each: { exec: src/steps.ts:shard, depends_on: seed, matrix: { shard: "\${{ context.shards }}" }, save: results }
  python: { exec: src/steps.py:Total, depends_on: each }
  apart: { exec: src/steps.ts:keys, depends_on: python, isolation: process, save: keys }
  nested: { pipeline: sub/inner.yaml, depends_on: apart, with: { n: "\${{ context.total }}" }, save: inner }
  print: { run: "echo \${{ context.inner.text }}; echo aside >&2", depends_on: nested }
`,
  'sub/inner.yaml': 'steps:\n  read: { run: "echo $(cat note) ${{ context.n }}", save: text }\n',
  'sub/note': 'total',
  'src/steps.ts': `
export class Seed { run(c) { c.when = new Date(0); c.big = 2n ** 70n; c.map = new Map([['v', c.version]]); c.bytes = Buffer.from([0, 255]); } }
export function shard(c, step) { (c.seen ??= []).push(step.args.shard); step.log.info('at work'); return c.map.get('v') + step.args.shard; }
export const keys = (c) => Object.keys(c);`,
  'src/steps.py': 'class Total:\n    def __call__(self, context):\n        context["total"] = len(context["seen"])\n',
};

test.concurrent('classes, Python and commands give the context and output of a local run', async (context) => {
  needs(context, 'python3');
  const farm = await Farm.open(context, MIXED);
  const workers = await farm.workers(2);
  const { stdout, stderr } = await farm.succeed();
  expect(farm.context()).toEqual(await farm.localContext());
  expect(stdout).toBe('total 3\n');
  expect(stderr).toContain('aside\n');
  expect(stderr).toContain('at work');
  expect((await farm.project.orch('logs', 'print')).stdout).toBe('total 3\n');
  const starts = farm.journal().filter((event) => event.type === 'attempt-start' && event.lane !== undefined);
  expect(starts).toHaveLength(9);
  for (const { worker } of starts) expect(workers.map(({ name }) => name)).toContain(worker);
  await farm.project.orch('report', '--out', 'report.html');
  expect(farm.project.read('report.html')).toContain(starts[0].worker);
  await until(async () => (await farm.runKeys()).length === 0);
});

test.concurrent("steps run in the worker's checkout, wherever the coordinator was started", async (context) => {
  const farm = await Farm.open(context, {
    'ci/orch.yaml': 'steps:\n  command: { run: pwd, cwd: ../lib, save: pwd }\n  class: { exec: ../lib/where.ts }\n',
    'lib/where.ts': 'export default (c, step) => { c.where = [process.cwd(), step.dir, import.meta.url]; };',
  });
  const checkout = farm.checkout();
  await farm.worker(['--dir', checkout.dir], { project: farm.shared });
  const where = (cwd) => ({
    pwd: checkout.path('lib'),
    where: [cwd, checkout.path('ci'), `file://${checkout.dir}/lib/where.ts`],
  });
  await farm.succeed('ci/orch.yaml');
  expect(farm.context()).toEqual(where(checkout.dir));
  const below = await farm.project.shell(`cd ci && ORCH_QUEUE=${farm.url} orch run --context-out -`);
  expect(JSON.parse(below.stdout)).toEqual(where(checkout.path('ci')));
});

test.concurrent('output arrives while the step runs, and a flood of it arrives whole', async (context) => {
  const flood = 'for (let i = 0; i < 12000; i++) console.log(String(i).padEnd(999));';
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      live: { run: 'echo early; ${waitFor('go')}; seq 1 1500000' }
      class: { exec: flood.ts, depends_on: live }`,
    'flood.ts': `export default () => { ${flood} };`,
  });
  await farm.worker();
  const run = farm.start();
  await said(run, 'early\n', 'stdout');
  farm.release('go');
  const lines = (await run.ended).stdout.split('\n').slice(1, -1).map(Number);
  expect(lines).toHaveLength(1_512_000);
  expect(lines.every((n, i) => n === (i < 1_500_000 ? i + 1 : i - 1_500_000))).toBe(true);
});

test.concurrent("the steps in flight follow the workers' jobs, as they come and go", async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:\n  s: { run: 'pwd >> $SHARED/begun; ${waitFor('go')}', matrix: { n: 1..7 } }`,
  });
  await farm.worker(['-j', '2']);
  const run = farm.start(['-j', '1']);
  expect(await farm.lines('begun', 2)).toHaveLength(2);
  const late = await farm.worker(['-j', '3']);
  const begun = await farm.lines('begun', 5);
  expect(begun.filter((dir) => dir === late.project.dir)).toHaveLength(3);
  expect(begun).toHaveLength(5);
  farm.release('go');
  expect((await run.ended).code).toBe(0);
  const lanes = farm
    .journal()
    .flatMap((event) => (event.worker === late.name && event.lane !== undefined ? [event.lane] : []));
  expect([...new Set(lanes)].sort()).toEqual([0, 1, 2]);
});

test.concurrent('a fraction of a cpu lets more steps share a job, and more than the jobs takes them all', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      light: { run: 'echo >> $SHARED/begun; ${waitFor('go')}', matrix: { n: 1..4 }, resources: { cpu: 0.25 } }
      heavy: { run: 'true', resources: { cpu: 64 }, depends_on: light }`,
  });
  await farm.worker();
  const run = farm.start();
  await farm.lines('begun', 4);
  farm.release('go');
  expect((await run.ended).code).toBe(0);
});

test.concurrent("runs_on picks the workers, and local steps keep to the coordinator's jobs", async (context) => {
  const alone = 'mkdir $SHARED/lock; sleep 0.1; rmdir $SHARED/lock; pwd';
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      gpu: { run: '${waitFor('go')}; pwd', runs_on: gpu, matrix: { n: 1..3 }, save: gpu }
      here: { run: '${alone}', runs_on: local, matrix: { n: 1..3 }, save: here }
      any: { run: 'touch $SHARED/go', depends_on: here }`,
  });
  const [gpu] = await Promise.all([farm.worker(['--label', 'arm', '--label', 'gpu']), farm.worker()]);
  await farm.succeed('-j', '1');
  expect(farm.context()).toEqual({ gpu: Array(3).fill(gpu.project.dir), here: Array(3).fill(farm.project.dir) });
});

test.concurrent("a worker's jobs are shared by its labels, and named resources hold across machines", async (context) => {
  const alone = (lock) => `mkdir ${lock}; sleep 0.05; rmdir ${lock}`;
  const farm = await Farm.open(context, {
    'orch.yaml': `
resources: { db: 1 }
steps:
  db: { run: '${alone('$SHARED/db')}', matrix: { n: 1..4 }, resources: { db: 1 } }
  a: { run: '${alone('job')}', matrix: { n: 1..4 }, runs_on: a }
  any: { run: '${alone('job')}', matrix: { n: 1..4 } }`,
  });
  await farm.workers(2, ['--label', 'a']);
  await farm.succeed();
});

test.concurrent('retries, timeouts and errors work, and waiting in the queue counts against no timeout', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      flaky: { exec: s.ts:flaky, retry: 2 }
      slow: { run: 'echo $$ >> $SHARED/pid; exec sleep 600', timeout: 1s, allow_failure: true }
      broken: { run: exit 7, allow_failure: true }`,
    // The local step outlasts the other's time limit, and so tells when that would have passed.
    'patient.yaml': `steps:
      s: { run: "true", timeout: 3s }
      clock: { run: sleep 600, timeout: 3s, runs_on: local, allow_failure: true }`,
    's.ts':
      'export function flaky(c, step) { (c.tries ??= []).push(step.attempt); if (step.attempt < 3) throw new Error("again"); }',
  });
  const patient = farm.start(['patient.yaml'], { project: farm.checkout(), url: `${farm.url}?wait=5m` });
  await said(patient, 'no worker');
  await said(patient, 'timed out after 3s');
  await farm.worker();
  expect((await patient.ended).code).toBe(0);
  await farm.succeed();
  expect(farm.context()).toEqual({ tries: [3] });
  expect(farm.step('flaky').attempts).toBe(3);
  expect(farm.step('slow').error.message).toBe('timed out after 1s');
  expect(farm.step('broken').exitCode).toBe(7);
  for (const pid of await farm.lines('pid', 0)) expect(isAlive(Number(pid))).toBe(false);
});

test.concurrent('--fail-fast and Ctrl-C end steps on other machines, and finally still runs', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `
steps:
  long: { run: 'echo $$ >> $SHARED/pid; exec sleep 600' }
  fails: { run: '${waitFor('fail')}; rm $SHARED/fail; exit 1' }
finally:
  tidy: { run: echo tidied }`,
  });
  await farm.workers(2);
  const failing = farm.start(['--fail-fast']);
  await farm.lines('pid');
  farm.release('fail');
  expect(await failing.ended).toMatchObject({ code: 1, stdout: 'tidied\n' });
  expect(farm.step('long').status).toBe('cancelled');

  const interrupted = farm.start();
  const pids = await farm.lines('pid', 2);
  interrupted.child.kill('SIGINT');
  expect(await interrupted.ended).toMatchObject({ code: 130, stdout: 'tidied\n' });
  for (const pid of pids) expect(isAlive(Number(pid))).toBe(false);
});

test.concurrent('what a step leaves running lives, and is heard, until the run ends', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      server: { run: '(${waitFor('speak')}; echo late; exec sleep 600) & echo $! >> $SHARED/pid' }
      client: { run: 'touch $SHARED/speak; ${waitFor('go')}', depends_on: server }`,
  });
  await farm.worker();
  const run = farm.start();
  await said(run, 'late\n', 'stdout');
  farm.release('go');
  expect((await run.ended).code).toBe(0);
  expect(isAlive(Number((await farm.lines('pid'))[0]))).toBe(false);
});

test.concurrent('the donetest after a step runs on the machine that ran the step', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': 'steps:\n  s: { run: "touch ${{ args.n }}", donetest: "test -e ${{ args.n }}", matrix: { n: 1..8 } }',
  });
  await farm.workers(2);
  await farm.succeed();
});

test.concurrent('a large value crosses to each worker once, and after that only its changes', async (context) => {
  const chain = Array.from(
    { length: 10 },
    (_, i) => `  c${i}: { exec: s.ts:add, depends_on: ${i ? `c${i - 1}` : 'read'} }`,
  );
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:\n  read: { exec: s.ts:read, matrix: { n: 1..20 }, save: sizes }\n${chain.join('\n')}`,
    's.ts': 'export const read = (c) => c.rows.length;\nexport const add = (c) => { c.rows.push(c.rows.length); };',
  });
  const large = Array(20).fill('x'.repeat(100_000));
  farm.project.write({ 'start.json': JSON.stringify({ rows: large, unread: large }) });
  await farm.workers(2, ['-j', '2']);
  await farm.succeed('--context-path', 'start.json');
  expect(farm.context().sizes).toEqual(Array(20).fill(20));
  expect(farm.context().rows.slice(20)).toEqual([20, 21, 22, 23, 24, 25, 26, 27, 28, 29]);
  expect(await farm.bytesReceived()).toBeLessThan(2 * 2_000_000 + 1_500_000);
});

test.concurrent('so does a large argument that many steps are given', async (context) => {
  const farm = await Farm.open(context, {
    'flow.ts': `import { pipeline } from 'orch';
      const flow = pipeline();
      const rows = flow.step('rows', () => Array(20).fill('x'.repeat(100_000)));
      flow.map('size', [...Array(10).keys()], (n: number, all: string[]) => all.length + n, { args: [rows], save: 'sizes' });
      export default flow;`,
  });
  await farm.worker(['-j', '2']);
  await farm.succeed('flow.ts');
  expect(farm.context().sizes).toEqual([20, 21, 22, 23, 24, 25, 26, 27, 28, 29]);
  expect(await farm.bytesReceived()).toBeLessThan(2 * 2_000_000 + 1_500_000);
});

test.concurrent('a slow step among brief ones keeps none of them waiting', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': 'steps:\n  s: { exec: s.ts, matrix: { n: 1..600 } }',
    's.ts': `import fs from 'node:fs';
      export default async (_, { args }) => {
        if (args.n !== 400) return fs.appendFileSync(process.env.SHARED + '/ran', args.n + '\\n');
        while (!fs.existsSync(process.env.SHARED + '/go')) await new Promise((resolve) => setTimeout(resolve, 20));
      };`,
  });
  await farm.workers(2);
  const run = farm.start(['-q']);
  await farm.lines('ran', 599);
  farm.release('go');
  expect((await run.ended).code).toBe(0);
  expect(await farm.lines('ran')).toHaveLength(599);
});

test.concurrent("piperig's jobs run on workers, and pypyr's and piperun's steps on the coordinator", async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      piperig: { pipeline: pipes/a.pipe.yaml }
      pypyr: { pipeline: b.yaml, depends_on: piperig }
      piperun: { pipeline: azure-pipelines.yml, depends_on: pypyr }`,
    'pipes/a.pipe.yaml': 'steps:\n  - job: where.sh\n',
    'where.sh': 'pwd >> $SHARED/where\n',
    'b.yaml': 'steps:\n  - name: pypyr.steps.cmd\n    in: { cmd: sh where.sh }\n',
    'azure-pipelines.yml': 'steps:\n  - script: sh where.sh\n',
  });
  const worker = await farm.worker();
  await farm.succeed();
  expect(await farm.lines('where')).toEqual([worker.project.dir, farm.project.dir, farm.project.dir]);
});

test.concurrent('thousands of brief steps each count once', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': 'steps:\n  s: { exec: s.ts, matrix: { n: 1..2000 } }',
    's.ts': 'export default (c, step) => { (c.seen ??= []).push(step.args.n); };',
  });
  await farm.workers(2);
  await farm.succeed('-q');
  expect(farm.context().seen).toEqual(Array.from({ length: 2000 }, (_, i) => i + 1));
});

test.concurrent('the library runs a TypeScript pipeline on a queue, and leaves nothing open', async (context) => {
  const farm = await Farm.open(context, {
    'flow.ts': `import { pipeline } from 'orch';
      const flow = pipeline();
      const far = flow.step('far', (n: number) => [n * 2, process.cwd()], { args: [21], runsOn: 'big' });
      flow.step('near', (got: unknown[]) => [...got, process.cwd()], { args: [far], runsOn: 'local' });
      export default flow;`,
    'main.mjs': `import { runPipeline } from '${ROOT}/dist/index.mjs';
      const run = await runPipeline('flow.ts', { queue: process.argv[2] });
      console.log(JSON.stringify(run.result('near')));`,
  });
  const worker = await farm.worker(['--label', 'big']);
  const { stdout, stderr } = await farm.project.spawn(process.execPath, ['main.mjs', farm.url]).ended;
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual([42, worker.project.dir, farm.project.dir]);
});

test.concurrent('runs and projects on one server do not mix', async (context) => {
  const yaml = 'steps:\n  s: { run: "echo $(cat name) ${{ context.n }}", matrix: { i: 1..5 }, save: said }';
  const farm = await Farm.open(context, { 'orch.yaml': yaml });
  const projects = [
    { name: 'a', files: { 'package.json': '{ "name": "a" }' }, settings: '' },
    { name: 'b', files: { 'package.json': '{ "name": "b" }' }, settings: '' },
    { name: 'c', files: { 'orch.yaml': `${yaml}\n# c` }, settings: '' },
    { name: 'd', files: {}, settings: '?project=d' },
  ].map(({ name, files, settings }) => ({
    name,
    url: farm.url + settings,
    copy: () => farm.checkout({ name, ...files }),
  }));
  await Promise.all(projects.map(({ url, copy }) => farm.worker([], { url, project: copy() })));
  await Promise.all(
    [...projects, projects[0]].map(async ({ name, url, copy }, n) => {
      const project = copy();
      const { code, stderr } = await farm.start([`n=${n}`], { url, project }).ended;
      expect(code, stderr).toBe(0);
      expect(project.json('context.json').said).toEqual(Array(5).fill(`${name} ${n}`));
    }),
  );
});

test.concurrent('--dry-run needs no server, and without a queue runs_on changes nothing', async (context) => {
  const farm = new Farm(context, { 'orch.yaml': 'steps:\n  s: { run: echo here, runs_on: gpu }' });
  expect(await farm.project.orch('run', '--dry-run', '--queue', 'unused')).toMatchObject({
    code: 0,
    stdout: 'run    s\n',
  });
  expect(await farm.project.start(['run'], { ORCH_QUEUE: '' }).ended).toMatchObject({ code: 0, stdout: 'here\n' });
});

test.concurrent("cpus and memory are the worker's, and what a step used comes back", async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      wide: { run: echo $ORCH_CPUS, resources: { cpu: all } }
      heavy:
        run: echo in >> $SHARED/log; sleep 0.2; echo out >> $SHARED/log
        matrix: { n: 1..2 }
        resources: { memory: 600MB }`,
  });
  await farm.worker(['-j', '3', '--memory', '1GB']);
  expect((await farm.succeed()).stdout).toBe('3\n');
  expect(await farm.lines('log', 4)).toEqual(['in', 'out', 'in', 'out']);
  expect(farm.step('wide').peakMemoryBytes).toBeGreaterThan(0);
});

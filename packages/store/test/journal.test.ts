import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Project, until } from '../../cli/test/rig.js';
import { StateFolder, StoredRun } from '../src/index.js';

const runsOf = (project: Project) => new StateFolder(project.path('.orch')).runsOf(project.path('orch.yaml'));

test('a journal cut at any byte opens with every whole record', async () => {
  const project = new Project({
    'orch.yaml': `steps:
      a: { run: echo é日本, save: a }
      b: { run: 'echo \${{ args.n }}', matrix: { n: 1..2 }, depends_on: a }
      c: { run: exit 1, retry: 1, depends_on: b }`,
  });
  await project.orch('run');
  const runs = runsOf(project);
  const file = `${runs.run('1')}/journal.jsonl`;
  const whole = fs.readFileSync(file);
  for (let length = whole.length; length >= 0; length--) {
    fs.truncateSync(file, length);
    const records = whole.toString('utf8', 0, length).split('\n').slice(0, -1).map(JSON.parse);
    const ended = StoredRun.read(runs, '1')?.state.steps.filter((step) => step.endedAt !== undefined);
    expect(ended?.length).toBe(
      records.length > 0 ? records.filter(({ type }) => type === 'step-end').length : undefined,
    );
  }
});

const WORKLOAD = {
  'orch.yaml': `steps:
    seed: { run: 'echo seed >> ran; echo [1,2,3,4,5,6]', save: items, parse: json }
    each: { exec: 's.ts:work', matrix: { n: '\${{ context.items }}' }, depends_on: seed }
    side: { run: 'echo side >> ran; echo side > side.txt', depends_on: seed }
    inner: { pipeline: inner.yaml, depends_on: each, save: inner }
    last: { exec: 's.ts:work', with: { n: 0 }, depends_on: [inner, side] }`,
  'inner.yaml': `steps:
    a: { exec: 's.ts:work', with: { n: 7 } }
    b: { exec: 's.ts:work', with: { n: 8 }, depends_on: a }`,
  's.ts': `import fs from 'node:fs';
    export async function work(context, { name, args }) {
      fs.appendFileSync('ran', name + '\\n');
      (context.seen ??= []).push([name, context.seen.length]);
      await new Promise((resolve) => setTimeout(resolve, 5));
      fs.writeFileSync(args.n + '.txt', JSON.stringify(context.seen));
    }`,
};

test('a run that is killed and resumed ends as an undisturbed one does, and repeats no journalled step', async () => {
  const ran = (project: Project) => (project.has('ran') ? project.read('ran').split('\n').slice(0, -1) : []);
  const ending = async (project: Project) => (await project.shell('cat out.json && grep . *.txt')).stdout;
  const command = ['run', '--resume', '-j', '2', '--context-out', 'out.json'];
  const undisturbed = new Project(WORKLOAD);
  await undisturbed.orch(...command);

  // A moment is a number of steps that have begun, and then a delay.
  const moments = fc.array(fc.tuple(fc.nat(4), fc.nat(12)), { minLength: 3, maxLength: 5 });
  for (const kills of fc.sample(moments, 4)) {
    const project = new Project(WORKLOAD);
    let journalled: string[] = [];
    for (const kill of [...kills, undefined]) {
      const before = ran(project).length;
      const { child, ended } = project.start(command);
      if (kill) {
        await until(() => ran(project).length >= before + kill[0] || child.exitCode !== null);
        setTimeout(() => child.kill('SIGKILL'), kill[1]);
      }
      await ended;
      expect(
        ran(project)
          .slice(before)
          .filter((name) => journalled.includes(name)),
      ).toEqual([]);
      const [last] = StoredRun.all(runsOf(project));
      if (last?.state.status === 'succeeded') break;
      expect([...(last?.kept.keys() ?? [])]).toEqual(
        expect.arrayContaining(journalled.filter((name) => /\W|^[sl]/.test(name))),
      );
      journalled = [...(last?.kept.keys() ?? [])];
    }
    // A kill may come between the journal's end and the writing of out.json.
    await project.shell(
      `orch status --json | node -p 'JSON.stringify(JSON.parse(fs.readFileSync(0)).context, null, 2)' > out.json`,
    );
    expect(await ending(project)).toBe(await ending(undisturbed));
  }
});

test('runs at the same time each get a journal, and a running one cannot be resumed', async () => {
  const project = new Project({
    'orch.yaml': 'steps: { a: { run: "echo >> began; until test -e go; do sleep 0.05; done" } }',
  });
  const all = [1, 2, 3].map(() => project.start(['run']).ended);
  await until(() => project.has('began') && project.read('began').length === 3);
  expect(await project.orch('run', '--resume')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('still running'),
  });
  project.write({ go: '' });
  expect((await Promise.all(all)).map(({ code }) => code)).toEqual([0, 0, 0]);
  expect(Array.from(StoredRun.all(runsOf(project)), ({ state }) => state.status)).toEqual(Array(3).fill('succeeded'));
});

test('the 20 newest runs are kept', async () => {
  const project = new Project({ 'orch.yaml': 'steps: { a: }' });
  await project.orch('run');
  const runs = runsOf(project);
  for (let id = 2; id <= 21; id++) fs.cpSync(runs.run('1'), runs.run(String(id)), { recursive: true });
  await project.orch('run');
  expect(runs.ids()).toEqual(Array.from({ length: 20 }, (_, i) => String(i + 3)));
});

test('a journal that cannot grow warns, and the run does its work', async () => {
  const project = new Project({
    'orch.yaml': 'steps: { loud: { run: seq 100000 }, last: { run: echo done, depends_on: loud } }',
  });
  // A limit on the size of files stands in for a full disk.
  const { stdout, stderr, code } = await project.shell('ulimit -f 64; orch run | tail -1');
  expect([stdout, code]).toEqual(['done\n', 0]);
  expect(stderr.match(/warning: cannot write the journal/g)).toHaveLength(1);
});

import { describe, expect, test } from 'vitest';
import { needs, ORCH, Project, until } from '../../cli/test/rig.js';

const note = (text, condition) => JSON.stringify({ script: `echo ${text} >> out`, condition });
const waiting = (name, condition) =>
  JSON.stringify({ script: `touch ${name}; until test -e go; do sleep 0.05; done; echo ${name} >> out`, condition });
const linesOf = (project) => project.read('out').trim().split('\n');

describe.concurrent('cancelling', () => {
  test('only what asks for it starts after Ctrl-C, at every level', async () => {
    const project = new Project({
      'pipeline.yaml': `
        stages:
          - stage: Work
            jobs:
              - { job: Slow, steps: [${waiting('slow')}, ${note('wrong', 'eq(1, 1)')}, ${note('wrong', 'succeededOrFailed()')}] }
              - { job: Next, dependsOn: Slow, condition: not(failed()), steps: [${note('wrong', 'always()')}] }
              - { job: Tidy, dependsOn: Slow, condition: canceled(), steps: [${note('tidy')}] }
          - { stage: Ship, dependsOn: Work, jobs: [{ job: A, steps: [${note('wrong')}] }] }
          - stage: Tell
            dependsOn: Work
            condition: always()
            variables: { was: "$[ dependencies.Work.result ]" }
            jobs: [{ job: A, steps: [${note('$(was)')}, ${note('canceled', 'canceled()')}] }]`,
    });
    const { child, ended } = project.start(['piperun', 'run']);
    await until(() => project.has('slow'));
    child.kill('SIGINT');
    expect((await ended).code).toBe(130);
    expect(linesOf(project)).toEqual(['tidy', 'Canceled', 'canceled']);
  });

  test.for([
    ['goes on after one signal', false, ['tidy', 'last']],
    ['ends at the second', true, []],
  ])('a running always() step %s', async ([, twice, expected]) => {
    const project = new Project({
      out: '',
      'pipeline.yaml': `
        jobs:
          - { job: A, steps: [${waiting('tidy', 'always()')}, ${note('last', 'always()')}] }
          - { job: B, steps: [${waiting('other')}, { script: touch heard, condition: canceled() }] }`,
    });
    const { child, ended } = project.start(['piperun', 'run']);
    await until(() => project.has('tidy') && project.has('other'));
    child.kill('SIGINT');
    await until(() => project.has('heard'));
    if (twice) child.kill('SIGINT');
    else project.write({ go: '' });
    await ended;
    expect(linesOf(project).filter(Boolean)).toEqual(expected);
  });

  test("a job's timeout ends even an always() step, and starts clean-up and on.failure", async () => {
    const project = new Project({
      'pipeline.yaml': `
        jobs:
          - { job: A, timeoutInMinutes: 0.01, steps: [${waiting('wrong', 'always()')}, ${note('tidy', 'always()')}] }
          - deployment: B
            dependsOn: A
            condition: failed()
            timeoutInMinutes: 0.01
            environment: sea
            strategy:
              runOnce: { deploy: { steps: [${waiting('wrong')}] }, on: { failure: { steps: [${note('back')}] } } }`,
    });
    const { code, stderr } = await project.orch('piperun', 'run');
    expect([code, linesOf(project)]).toEqual([1, ['tidy', 'back']]);
    expect(stderr).toContain('timed out after 600ms');
  });
});

test.concurrent('legs start together, however few the cores, each with its own variables', async () => {
  const project = new Project({
    'pipeline.yaml': `
      jobs:
        - job: Meet
          strategy: { parallel: 6 }
          steps:
            - script: |
                echo "##pipeline[setvariable variable=me]$(Job.Name)"
                touch $(Job.Name).here
                until test $(ls *.here | wc -l) = 6; do sleep 0.05; done
            - script: test $ME = $(Job.Name)`,
  });
  expect((await project.orch('piperun', 'run')).code).toBe(0);
});

test.concurrent('runs at the same time get different values of a counter', async () => {
  const project = new Project({ 'pipeline.yaml': `steps: [${note("${{ counter('n', 5) }}")}]` });
  await Promise.all([1, 2, 3].map(() => project.orch('piperun', 'run')));
  expect(linesOf(project).sort()).toEqual(['5', '6', '7']);
});

test.concurrent('no stored or printed text holds a secret', async () => {
  const project = new Project({
    '.pipeline/groups/vault.yaml': 'key: { value: plum-77, isSecret: true }',
    'pipeline.yaml': `
      variables: [{ group: vault }]
      steps:
        - displayName: Use \${{ variables.key }}
          name: use
          script: |
            echo "##pipeline[setvariable variable=token;isSecret=true;isOutput=true]$(echo fig)-88"
            echo fig-$((88)) $(key) >&2
            echo "##pipeline[logissue type=warning]$KEY"
        - script: echo "##pipeline[complete result=Failed]$TOKEN"`,
  });
  const commands =
    'orch piperun run --verbose --summary s.json; orch piperun plan; orch report pipeline.yaml --out r.html';
  const { stdout } = await project.shell(
    `(${commands}) > shown 2>&1; grep -rlE 'plum-77|fig-88' shown s.json r.html .orch ~`,
  );
  expect(stdout).toBe('');
  expect(project.read('shown')).toContain('*** ***');
});

test.concurrent('a secret is masked on standard error right after it is set', async () => {
  const project = new Project({
    'pipeline.yaml': `
      jobs:
        - job: Race
          strategy: { parallel: 12, maxParallel: 2 }
          steps:
            - script: |
                echo one >&2; sleep 0.05; echo two >&2
                echo "##pipeline[setvariable variable=token;isSecret=true]lime-$(Job.Name)."
                echo "<lime-$(Job.Name).>" >&2`,
  });
  const { stderr } = await project.orch('piperun', 'run', '--verbose');
  expect(stderr.match(/<.*>/g)).toEqual(Array(12).fill('<***>'));
});

test.concurrent.for([
  ['y', 0, true],
  ['nope', 1, false],
])('an approval that is answered with %s', async ([answer, code, ships], context) => {
  needs(context, 'python3');
  const project = new Project({ 'pipeline.yaml': `steps: [{ approval: Ship $(Pipeline.Name)? }, ${note('ship')}]` });
  const typist = `
import os, pty, sys
pid, fd = pty.fork()
if pid == 0:
    os.execv(sys.argv[2], sys.argv[2:])
seen = b''
while b'Ship pipeline? [y/N]' not in seen:
    seen += os.read(fd, 4096)
os.write(fd, sys.argv[1].encode() + b'\\n')
try:
    while os.read(fd, 4096): pass
except OSError:
    pass
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
  const ended = await project.spawn('python3', ['-c', typist, answer, process.execPath, ORCH, 'piperun', 'run']).ended;
  expect([ended.code, project.has('out')], ended.stderr).toEqual([code, ships]);
});

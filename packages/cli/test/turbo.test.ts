// turbo as an oracle: on random workspaces, orch must find the same order, and choose the same under --since.

import path from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { needs, Project, ROOT } from './rig.js';

const TURBO_ENV = {
  TURBO_TELEMETRY_DISABLED: '1',
  TURBO_NO_UPDATE_NOTIFIER: '1',
  TURBO_DAEMON: 'false',
  TURBO_SCM_BASE: 'main',
};
const GIT = 'git -c user.name=t -c user.email=t@example.com';
const COUNT = 12;

const shapes = fc.array(
  fc.record({
    scripts: fc.subarray(['generate', 'build', 'test'], { minLength: 1 }),
    // The last range is not met by the workspace's own version.
    requests: fc.array(
      fc.tuple(
        fc.nat(),
        fc.constantFrom('dependencies', 'devDependencies', 'optionalDependencies'),
        fc.constantFrom('*', '^1.0.0', '1.2.0', '^2.0.0'),
      ),
      { maxLength: 3 },
    ),
    change: fc.constantFrom('edit', 'add', 'commit', ...Array(9).fill(undefined)),
  }),
  { minLength: COUNT, maxLength: COUNT },
);

const nameOf = (i) => (i % 2 ? `@acme/p${i}` : `p${i}`);

function filesOf(packages) {
  const files = {
    'package.json': JSON.stringify({ name: 'root', packageManager: 'npm@10.0.0', workspaces: ['packages/*'] }),
    '.gitignore': '.turbo\n',
    'turbo.json': JSON.stringify({
      agentGuidance: false,
      tasks: { generate: {}, build: { dependsOn: ['^build', 'generate'] }, test: { dependsOn: ['build'] } },
    }),
    'orch.yaml': `steps:
  generate: { script: generate }
  build: { script: build, depends_on: [^build, generate] }
  test: { script: test, depends_on: build }`,
  };
  packages.forEach(({ scripts, requests }, i) => {
    const manifest = {
      name: nameOf(i),
      version: '1.2.0',
      scripts: Object.fromEntries(scripts.map((name) => [name, 'true'])),
    };
    const byName = new Map(i === 0 ? [] : requests.map(([pick, ...rest]) => [nameOf(pick % i), rest]));
    for (const [name, [kind, range]] of byName) manifest[kind] = { ...manifest[kind], [name]: range };
    Object.assign(files, { [`packages/p${i}/package.json`]: JSON.stringify(manifest), [`packages/p${i}/source`]: '' });
  });
  return files;
}

/** turbo keeps a task that has no script in its graph. Each real task gets the nearest real ones before it. */
async function askTurbo(project: Project, ...args: string[]) {
  const program = path.join(ROOT, 'node_modules/.bin/turbo');
  const { stdout, stderr, code } = await project.spawn(program, ['run', ...args, '--dry=json'], TURBO_ENV).ended;
  expect(code, stderr).toBe(0);
  const { tasks, packages } = JSON.parse(stdout);
  const byId = new Map(tasks.map((task) => [task.taskId, task]));
  const isReal = (task) => task.command !== '<NONEXISTENT>';
  const label = (task) => `${task.task}[${task.package}]`;
  const before = (task) =>
    task.dependencies.map((id) => byId.get(id)).flatMap((other) => (isReal(other) ? label(other) : before(other)));
  const real = tasks.filter(isReal);
  return {
    edges: Object.fromEntries(real.map((task) => [label(task), [...new Set(before(task))].sort()])),
    asked: real.filter((task) => args.includes(task.task) && packages.includes(task.package)).map(label),
  };
}

test('the order, and the choice under --since, are those of turbo', async (context) => {
  needs(context, 'git');
  const property = fc.asyncProperty(shapes, async (packages) => {
    fc.pre(new Set(packages.flatMap(({ scripts }) => scripts)).size === 3);
    const project = new Project(filesOf(packages));
    const changing = (change, command) =>
      packages.flatMap((each, i) => (each.change === change ? command(`packages/p${i}`) : []));
    const commands = [
      `git init -q -b main; git add -A; ${GIT} commit -qm base; git switch -qc work`,
      ...changing('commit', (dir) => `git rm -q ${dir}/source; ${GIT} commit -qm change`),
      ...changing('edit', (dir) => `echo more >> ${dir}/source`),
      ...changing('add', (dir) => `echo new > ${dir}/new`),
    ];
    expect((await project.shell(`set -e; ${commands.join('; ')}`)).code).toBe(0);

    const { steps } = JSON.parse((await project.orch('plan', '--json')).stdout);
    const edges = Object.fromEntries(
      steps.flatMap((step) => step.members).map(({ name, dependsOn }) => [name, dependsOn.toSorted()]),
    );
    expect(edges).toEqual((await askTurbo(project, 'generate', 'build', 'test')).edges);

    const affected = await askTurbo(project, 'test', '--affected');
    const expected = new Set(affected.asked);
    for (const name of expected) for (const other of affected.edges[name]) expected.add(other);
    const run = JSON.parse((await project.orch('run', 'test', '--since', 'main', '--summary', '-', '-q')).stdout);
    const ran = run.steps.map(({ name }) => name).filter((name) => name.includes('['));
    expect([run.status, ran.sort()]).toEqual(['succeeded', [...expected].sort()]);
  });
  await fc.assert(property, { numRuns: 6, endOnFailure: true });
});

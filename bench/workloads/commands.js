import { lines, pipelineFile, range, ratio } from '../parts.js';

const run = ['orch', 'run', '-j', '2'];
const taskfile = (count, task) =>
  lines([
    "version: '3'",
    'silent: true',
    'tasks:',
    '  default:',
    `    deps: [${range(count).map((i) => `s${i}`)}]`,
    ...range(count).map((i) => `  s${i}: ${JSON.stringify(task(i))}`),
  ]);
const concatenate = (i) => `cat src/${i}/* > out/${i}`;

/** Nine short sleeps come first in the file, and a longer chain last. By step count alone, the short chains win. */
const SLEEPS = [
  ...range(3).flatMap((i) => range(3).map((k) => [`short${i}-${k}`, 0.2, k > 0 && `short${i}-${k - 1}`])),
  ['long', 1.8],
];

export default [
  {
    name: 'commands',
    title: '1,000 × /bin/true',
    files(scale) {
      const steps = range(1000 * scale).map((i) => `s${i}`);
      return {
        'orch.yaml': pipelineFile(steps.map((name) => [name, { run: '/bin/true' }])),
        'script.yaml': pipelineFile(steps.map((name) => [name, { run: '/bin/true && true' }])),
        'build.ninja': lines(['rule true', '  command = /bin/true', ...steps.map((name) => `build ${name}: true`)]),
        Makefile: lines([`all: ${steps.join(' ')}`, `${steps.join(' ')}:`, '\t@/bin/true']),
        'Taskfile.yml': taskfile(steps.length, () => ({ cmds: ['/bin/true'] })),
      };
    },
    commands: {
      orch: run,
      'orch, as shell scripts': [...run, 'script.yaml'],
      ninja: ['ninja', '-j2'],
      make: ['make', '-j2'],
      'go-task': ['task', '-C', '2'],
    },
    judge: (t) =>
      `${ratio(t.orch, t.ninja)} × ninja, ${ratio(t.orch, t['go-task'])} × go-task, ${ratio(t.orch, t.make)} × make`,
  },
  {
    name: 'cached',
    title: '250 cached steps over 5,000 unchanged files',
    files(scale) {
      const steps = range(250 * scale);
      const sources = (i) => range(20).map((k) => `src/${i}/${k}.txt`);
      const wireit = steps.map((i) => [
        `s${i}`,
        { command: concatenate(i), files: [`src/${i}/**`], output: [`out/${i}`] },
      ]);
      const scripts = Object.fromEntries([['all'], ...wireit].map(([name]) => [name, 'wireit']));
      return {
        ...Object.fromEntries(steps.flatMap(sources).map((file) => [file, `${file}\n`.repeat(100)])),
        'out/.keep': '',
        'orch.yaml': pipelineFile(
          steps.map((i) => [`s${i}`, { run: concatenate(i), inputs: [`src/${i}/**`], outputs: [`out/${i}`] }]),
        ),
        'Taskfile.yml': taskfile(steps.length, (i) => ({
          cmds: [concatenate(i)],
          sources: [`src/${i}/*`],
          generates: [`out/${i}`],
        })),
        'build.ninja': lines([
          'rule cat',
          '  command = cat $in > $out',
          ...steps.map((i) => `build out/ninja-${i}: cat ${sources(i).join(' ')}`),
        ]),
        'package.json': JSON.stringify({
          scripts,
          wireit: { all: { dependencies: wireit.map(([name]) => name) }, ...Object.fromEntries(wireit) },
        }),
      };
    },
    commands: {
      orch: run,
      'go-task': ['task', '-C', '2'],
      ninja: ['ninja', '-j2'],
      wireit: Object.assign(['npm', 'run', '-s', 'all'], { needs: 'wireit' }),
    },
    judge: (t) =>
      `${ratio(t.orch, t['go-task'])} × go-task, ${ratio(t.orch, t.wireit)} × wireit, ${ratio(t.orch, t.ninja)} × ninja`,
  },
  {
    name: 'uneven',
    title: 'an uneven graph of sleeps, with times from earlier runs',
    runs: 3,
    files: () => ({
      'orch.yaml': pipelineFile(
        SLEEPS.map(([name, seconds, after]) => [
          name,
          { run: `sleep ${seconds}`, ...(after && { depends_on: after }) },
        ]),
      ),
      'empty.yaml': pipelineFile([['only', { run: 'sleep 0' }]]),
    }),
    commands: { orch: run, 'start-up': [...run, 'empty.yaml'] },
    judge: (t) => `${ratio(t.orch - t['start-up'], 1.8)} × the best possible 1.8 s, plus start-up`,
  },
];

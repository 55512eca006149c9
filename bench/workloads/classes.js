import { barePiscina, layers, pipelineFile, range, ratio, SPIN } from '../parts.js';

const EMPTY = 'export class Empty { run(): void {} }\n';
const run = (file, ...more) => ['orch', 'run', file, '-j', '2', ...more];
const chain = (count, exec) =>
  pipelineFile(range(count).map((i) => [`s${i}`, i === 0 ? { exec } : { exec, depends_on: `s${i - 1}` }]));
const matrix = (count) =>
  pipelineFile([
    ['each', { exec: 's.ts:Empty', matrix: `{ n: 1..${count} }`, save: 'all' }],
    ['gather', { exec: 's.ts:count', depends_on: 'each' }],
  ]);

export default [
  {
    name: 'start',
    title: 'a 4-step TypeScript pipeline',
    runs: 31,
    files: () => ({
      'orch.yaml': pipelineFile([
        ['first', { exec: 's.ts:First' }],
        ['second', { exec: 's.ts:Second' }],
        ['sum', { exec: 's.ts:Sum', depends_on: ['first', 'second'] }],
        ['print', { exec: 's.ts:Print', depends_on: 'sum' }],
      ]),
      's.ts': `type C = Record<string, number>;
export class First { run(c: C) { c.a = 32; } }
export class Second { run(c: C) { c.b = 12; } }
export class Sum { run(c: C) { c.sum = c.a + c.b; } }
export class Print { run(c: C) { console.log(c.sum); } }`,
    }),
    commands: { orch: run('orch.yaml'), node: ['node', '-e', '0'] },
    judge: (t) => `${ratio(t.orch, t.node)} × node -e 0`,
  },
  {
    name: 'empty',
    title: '10,000 empty class steps with dependencies, from YAML',
    files: (scale) => ({
      'orch.yaml': pipelineFile(layers(10_000 * scale, 100, { exec: 's.ts:Empty' })),
      's.ts': EMPTY,
      'bare.cjs': barePiscina(10_000 * scale),
      'task.cjs': 'module.exports = () => {};',
    }),
    commands: {
      orch: run('orch.yaml'),
      'orch, file just edited': [
        'sh',
        '-c',
        `echo "# $$" >> edited.yaml && exec "${process.execPath}" "${import.meta.dirname}/../../dist/orch.js" run edited.yaml -j 2`,
      ],
      piscina: ['node', 'bare.cjs'],
    },
    setup: async (dir) => (await import('node:fs')).copyFileSync(`${dir}/orch.yaml`, `${dir}/edited.yaml`),
    judge: (t) =>
      `${ratio(t.orch, t.piscina)} × bare piscina (${ratio(t['orch, file just edited'], t.piscina)} × on the first run after an edit)`,
  },
  {
    name: 'cpu',
    title: '16 CPU-bound steps',
    runs: 3,
    files: (scale) => ({
      'orch.yaml': pipelineFile(range(16 * scale).map((i) => [`s${i}`, { exec: 's.ts:spin' }])),
      's.ts': `export function spin(): number { ${SPIN} }`,
      'bare.cjs': barePiscina(16 * scale),
      'task.cjs': `module.exports = () => { ${SPIN} };`,
    }),
    commands: { orch: run('orch.yaml'), piscina: ['node', 'bare.cjs'] },
    judge: (t) => `${ratio(t.orch, t.piscina)} × bare piscina`,
  },
  {
    name: 'chain',
    title: 'a chain of steps that each add to a number and append to a list',
    runs: 3,
    files: (scale) => ({
      'short.yaml': chain(5000 * scale, 's.ts:add'),
      'long.yaml': chain(50_000 * scale, 's.ts:add'),
      's.ts': 'export function add(c: any) { c.n = (c.n ?? 0) + 1; (c.seen ??= []).push({ n: c.n }); }',
    }),
    commands: { '50,000': run('long.yaml'), '5,000': run('short.yaml') },
    judge: (t) => `${ratio(t['50,000'], t['5,000'])} × the chain of 5,000`,
  },
  {
    name: 'context',
    title: '1,000 steps that each read one small key of a 50 MB context',
    files: (scale) => ({
      'orch.yaml': pipelineFile(range(1000 * scale).map((i) => [`s${i}`, { exec: 's.ts:read' }])),
      's.ts': 'export function read(c: any) { return c.small; }',
      'small.json': '{ "small": 1 }',
      'large.json': JSON.stringify({
        small: 1,
        rows: range(560_000 * scale).map((id) => ({
          id,
          name: `customer number ${id}`,
          score: id / 7,
          tags: ['a', 'b'],
        })),
      }),
    }),
    commands: {
      large: run('orch.yaml', '--context-path', 'large.json'),
      small: run('orch.yaml', '--context-path', 'small.json'),
      parse: ['node', '-e', 'JSON.parse(fs.readFileSync("large.json", "utf8"))'],
      node: ['node', '-e', '0'],
    },
    judge: (t) =>
      `the small context's time, plus ${ratio(t.large - t.small, t.parse - t.node)} × the time to parse the file`,
  },
  {
    name: 'matrix',
    title: 'a matrix of empty class instances, gathered by one step',
    runs: 3,
    files: (scale) => ({
      'small.yaml': matrix(9999 * scale),
      'large.yaml': matrix(99_999 * scale),
      's.ts': `${EMPTY}export const count = (c: any) => c.all.length;`,
    }),
    commands: { '100,000': run('large.yaml'), '10,000': run('small.yaml') },
    judge: (t) => `${ratio(t['100,000'], t['10,000'])} × the matrix of 10,000`,
  },
  {
    name: 'python',
    title: '100 empty Python classes in 10 layers',
    runs: 11,
    needs: ['python3'],
    files: (scale) => ({
      'orch.yaml': pipelineFile(layers(100 * scale, 10, { exec: 's.py:Empty' })),
      's.py': 'class Empty:\n    def __call__(self):\n        pass\n',
    }),
    commands: { orch: run('orch.yaml'), node: ['node', '-e', '0'], python: ['python3', '-c', 'pass'] },
    judge: (t) => `${ratio(t.orch - t.python, t.node)} × node -e 0, plus one Python start`,
  },
];

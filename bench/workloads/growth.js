import { pipelineFile, range, ratio } from '../parts.js';

const run = (file) => ['orch', 'run', file, '-j', '2'];
const fanOut = (count) =>
  pipelineFile([
    ['make', { exec: 's.py:make', with: `{ count: ${count} }` }],
    ['each', { exec: 's.py:read', depends_on: 'make', matrix: `{ i: 0..${count - 1} }` }],
  ]);
const chain = (count) =>
  pipelineFile(range(count).map((i) => [`s${i}`, { exec: 's.ts:set', ...(i > 0 && { depends_on: `s${i - 1}` }) }]));

export default [
  {
    name: 'python-rows',
    title: 'a Python fan-out in which each instance reads one row of a list',
    runs: 3,
    needs: ['python3'],
    files: (scale) => ({
      'small.yaml': fanOut(400 * scale),
      'large.yaml': fanOut(4000 * scale),
      's.py': `def make(context, step):
    context["rows"] = [{"id": n, "name": f"row {n}", "tags": ["a", "b"]} for n in range(step.args["count"])]

def read(context, step):
    return context["rows"][step.args["i"]]["id"]
`,
    }),
    commands: { '4,000': run('large.yaml'), 400: run('small.yaml') },
    judge: (t) => `${ratio(t['4,000'], t[400])} × the fan-out of 400`,
  },
  {
    name: 'fields',
    title: 'a chain of steps that each set one field of a shared object',
    runs: 3,
    files: (scale) => ({
      'short.yaml': chain(1600 * scale),
      'long.yaml': chain(16_000 * scale),
      's.ts': 'export function set(c: any, step: any) { (c.all ??= {})[step.name] = { done: true }; }',
    }),
    commands: { '16,000': run('long.yaml'), '1,600': run('short.yaml') },
    judge: (t) => `${ratio(t['16,000'], t['1,600'])} × the chain of 1,600`,
  },
];

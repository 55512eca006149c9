import { pipelineFile, ratio } from '../parts.js';

const run = (file) => ['orch', 'run', file, '-j', '2'];
const EMPTY = 'export class Empty { run(): void {} }\n';

function stages(count, key) {
  const all = { exec: 's.ts:Empty', matrix: `{ n: 1..${count} }` };
  const after = (step) => (key === 'follows' ? { exec: all.exec, follows: step } : { ...all, depends_on: step });
  return pipelineFile([
    ['first', all],
    ['second', after('first')],
    ['third', after('second')],
    ['gather', { exec: all.exec, depends_on: 'third' }],
  ]);
}

export default [
  {
    name: 'follows',
    title: 'three stages over samples of empty classes',
    runs: 3,
    files: (scale) => ({
      'follows.yaml': stages(10_000 * scale, 'follows'),
      'whole.yaml': stages(10_000 * scale, 'depends_on'),
      'large.yaml': stages(100_000 * scale, 'follows'),
      's.ts': EMPTY,
    }),
    commands: {
      '10,000, follows': run('follows.yaml'),
      '10,000, depends_on': run('whole.yaml'),
      '100,000, follows': run('large.yaml'),
    },
    judge: (t) =>
      `${ratio(t['10,000, follows'], t['10,000, depends_on'])} × depends_on; ten times the size takes ${ratio(t['100,000, follows'], t['10,000, follows'])} ×`,
  },
];

import path from 'node:path';
import { range, ratio } from '../parts.js';

const ORCH = path.join(import.meta.dirname, '../../dist/orch.js');
const pipelineFile = (steps) => JSON.stringify({ steps: Object.fromEntries(steps) });
const sources = (count) => Object.fromEntries(range(count).map((i) => [`src/${i}.txt`, `${i}\n`]));
const fresh = (file) => [
  'sh',
  '-c',
  `rm -rf .orch o; mkdir o; exec "$0" "$1" run -j 2 ${file}`,
  process.execPath,
  ORCH,
];

/** The same pipeline at two sizes, with nothing cached yet. */
function growth(name, title, stepsOf, filesOf = () => ({})) {
  return {
    name,
    title,
    runs: 3,
    files: (scale) => ({
      ...filesOf(Math.ceil(2000 * scale)),
      'small.yaml': pipelineFile(stepsOf(Math.ceil(200 * scale))),
      'large.yaml': pipelineFile(stepsOf(Math.ceil(2000 * scale))),
    }),
    commands: { small: fresh('small.yaml'), large: fresh('large.yaml') },
    judge: (t) => `${ratio(t.large, t.small)} × the time at a tenth of the size`,
  };
}

const each = (count, outputs) => ({ matrix: { i: `1..${count}` }, run: 'echo > o/${{ args.i }}.txt', outputs });

export default [
  growth('outputs-by-pattern', '2,000 cached instances, each with a pattern in one folder', (count) => [
    ['each', each(count, 'o/${{ args.i }}.*')],
  ]),
  growth(
    'common-ancestor',
    '2,000 cached instances after a step with 2,000 inputs',
    (count) => [
      ['lint', { run: 'true', inputs: 'src' }],
      ['each', { ...each(count, 'o/${{ args.i }}.txt'), depends_on: 'lint' }],
    ],
    sources,
  ),
  growth('cached-chain', 'a chain of 2,000 cached steps', (count) =>
    range(count).map((i) => [
      `s${i}`,
      { run: `echo > o/${i}`, outputs: `o/${i}`, depends_on: i > 0 ? `s${i - 1}` : [] },
    ]),
  ),
];

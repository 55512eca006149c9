import { lines, ratio } from '../parts.js';

const run = ['orch', 'piperig', 'run', 'backfill.pipe.yaml'];

export default [
  {
    name: 'backfill',
    title: 'a pipe of 1,000 calls of an empty bash script',
    files: (scale) => ({
      'backfill.pipe.yaml': lines(['steps:', `  - { job: job.sh, loop: { day: -${1000 * scale}d..-1d } }`]),
      'loop.sh': lines([`for day in $(seq ${1000 * scale}); do DAY=$day bash job.sh; done`]),
      'job.sh': '',
    }),
    commands: { orch: run, 'orch, 2 jobs': [...run, '-j', '2'], 'a shell loop': ['bash', 'loop.sh'] },
    judge: (t) =>
      `${ratio(t.orch, t['a shell loop'])} × a shell loop, or ${ratio(t['orch, 2 jobs'], t['a shell loop'])} × with 2 jobs`,
  },
];

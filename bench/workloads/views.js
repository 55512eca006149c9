import { pipelineFile, ratio } from '../parts.js';

const run = ['orch', 'run', '-j', '2'];
const fanOut = (count) => ({
  'steps.js': 'export function nothing() {}\n',
  'orch.yaml': pipelineFile([['many', { exec: 'steps.js:nothing', matrix: `{ n: 1..${count} }` }]]),
});

export default [
  {
    name: 'views',
    title: 'what is shown and written about 100,000 empty steps',
    runs: 3,
    files: (scale) => fanOut(100_000 * scale),
    commands: {
      quiet: [...run, '--quiet'],
      'lines and summary': run,
      'JUnit and trace too': [...run, '--junit', 'junit.xml', '--trace', 'trace.json'],
    },
    judge: (t) =>
      `${ratio(t['lines and summary'], t.quiet)} × a quiet run, and ${ratio(t['JUnit and trace too'], t.quiet)} × with both files`,
  },
  {
    name: 'report',
    title: 'the HTML report of 5,000 steps',
    files: (scale) => fanOut(5000 * scale),
    commands: { run: [...run, '--quiet'], report: ['orch', 'report'] },
    judge: (t) => `${ratio(t.report, t.run)} × the run itself`,
  },
];

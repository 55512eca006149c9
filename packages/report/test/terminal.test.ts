// The live view and the picker, in a real pseudo-terminal.

import { describe, expect, test } from 'vitest';
import { Project, until } from '../../cli/test/rig.js';
import { Pane } from './pane.js';

const LIVE = /[⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏━─]/;
/** A shell adds a line of its own after a program that died of SIGINT. */
const ENDED = /^Run \w+ in .*\n((Longest|Co|Cr).*\n)*\n?\$$/m;
const WAIT = `
import fs from 'node:fs';
export async function wait(_, step) {
  step.progress(0.4, 'copying rows');
  console.log('before');
  while (!fs.existsSync('go')) await new Promise((resume) => setTimeout(resume, 20));
  console.log('after');
}
export function nothing() {}
`;
const waiting = (more = '') =>
  new Project({
    'steps.js': WAIT,
    'orch.yaml': `steps:\n  a-step-with-a-rather-long-name: { exec: "steps.js:wait" }\n${more}`,
  });

describe.concurrent('the live view', () => {
  test('shows what runs below the output, and leaves only the record', async (context) => {
    const project = waiting('  quick: { run: "true" }');
    const pane = await Pane.open(context, project);
    await pane.type('orch run -j 2', 'Enter');
    await pane.shows(/\| before\n(.*\n)*. a-step-with-a-rather-long-name +\d+s {2}40% copying rows\n━+─+ 1\/2 · \d+s$/);
    project.write({ go: '' });
    const text = await pane.shows(ENDED);
    expect(text).not.toMatch(LIVE);
    expect(text).toMatch(/\| after\n✓ a-step-with-a-rather-long-name .*\nRun succeeded/);
  });

  test('follows a resize, and is gone after Ctrl-C', async (context) => {
    const pane = await Pane.open(context, waiting());
    await pane.type('orch run', 'Enter');
    await pane.shows(/copying rows/);
    await pane.resize(30, 24);
    const narrow = await pane.shows(/^. a-s.*….*name +\d+s {2}40%.*\n─+ 0\/1 · \d+s$/m);
    expect(narrow.match(/0\/1/g)).toHaveLength(1);
    await pane.resize(100, 24);
    await pane.shows(/long-name +\d+s {2}40% copying rows/);
    await pane.press('C-c');
    const text = await pane.shows(ENDED);
    expect(text).toContain('Run interrupted');
    expect(text).not.toMatch(LIVE);
    expect(await pane.isSane()).toBe(true);
  });

  test('loses no line of 10,000 steps, and leaves none of its own among them', async (context) => {
    const project = waiting('  many: { exec: "steps.js:nothing", matrix: { n: 1..10000 } }');
    const pane = await Pane.open(context, project);
    await pane.type('orch run -j 2', 'Enter');
    await pane.shows(/ 10001\/10002 /);
    project.write({ go: '' });
    const text = await pane.shows(ENDED);
    expect(new Set(text.match(/^✓ many\[\d+\]/gm)).size).toBe(10_000);
    expect(text).not.toMatch(LIVE);
  });

  test('tells the time left from the run before', async (context) => {
    const project = waiting();
    project.write({ go: '' });
    await project.shell(`orch run; rm go; sed -i 's/"ms":\\[[0-9]*/"ms":[3600000/' .orch/runs/*/durations.json`);
    const pane = await Pane.open(context, project);
    await pane.type('orch run', 'Enter');
    expect(await pane.shows(/ left/)).toMatch(/about (59m\d+s|1h0m) left/);
    project.write({ go: '' });
    await pane.shows(ENDED);
  });

  test.for(['orch run | cat', 'CI=true orch run', 'TERM=dumb orch run', 'orch run &'])(
    'is not drawn by %s',
    async (command, context) => {
      const project = new Project({ 'orch.yaml': 'steps:\n  nap: { run: sleep 0.4 }' });
      const pane = await Pane.open(context, project);
      await pane.record('raw');
      await pane.type(command, 'Enter');
      await until(() => project.has('raw') && project.read('raw').includes('Run succeeded'));
      expect(project.read('raw')).not.toMatch(LIVE);
    },
  );

  test("makes way for a step's question", async (context) => {
    const project = new Project({ 'pipeline.yaml': 'steps:\n  - approval: Ship it?' });
    const pane = await Pane.open(context, project);
    await pane.type('orch run pipeline.yaml', 'Enter');
    expect(await pane.shows(/Ship it\?/)).not.toMatch(LIVE);
    await pane.type('y', 'Enter');
    expect(await pane.shows(ENDED)).toMatch(/Ship it\?.* y\n[\s\S]*Run succeeded/);
  });
});

describe.concurrent('the picker', () => {
  const pipelines = () =>
    new Project({
      'ci/build.yaml': 'description: Compile it\nsteps: { a: { run: echo built } }',
      'ci/my deploy.yaml': 'description: Ship it\nsteps: { a: { run: echo shipped; exit 1 } }',
      'compose.yaml': 'services: {}',
    });

  test('filters as one types, and runs what was picked', async (context) => {
    const pane = await Pane.open(context, pipelines());
    await pane.type('orch run', 'Enter');
    await pane.shows(/> ci\/build.yaml +Compile it\n {2}ci\/my deploy.yaml +Ship it\n {2}2\/2/);
    await pane.type('ship');
    expect(await pane.shows(/1\/2/)).not.toContain('build.yaml');
    await pane.press('Enter');
    const text = await pane.shows(ENDED);
    expect(text).toMatch(/^\$ orch run\na \| shipped\n/);
    expect(text).toContain("orch run 'ci/my deploy.yaml' --resume");
  });

  test.for(['Escape', 'C-c'])('runs nothing after %s', async (key, context) => {
    const pane = await Pane.open(context, pipelines());
    await pane.type('orch run; echo "code $?"', 'Enter');
    await pane.shows(/2\/2/);
    await pane.press(key);
    expect(await pane.shows(/^code \d+\n\$$/m)).toBe('$ orch run; echo "code $?"\ncode 130\n$');
    expect(await pane.isSane()).toBe(true);
  });
});

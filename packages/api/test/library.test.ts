// Each script runs in a process of its own, which ends only if the library has left no handle open.

import path from 'node:path';
import { expect, test } from 'vitest';
import { Project, ROOT } from '../../cli/test/rig.js';

async function outputOf(files: Record<string, string>, script: string) {
  const library = JSON.stringify(path.join(ROOT, 'dist/index.mjs'));
  const main = `import { loadRun, runPipeline } from ${library};\nconsole.log(JSON.stringify(await (async () => { ${script} })()));`;
  const { stdout, stderr, code } = await new Project({ ...files, 'main.mjs': main }).spawn(process.execPath, [
    'main.mjs',
  ]).ended;
  expect([stderr, code]).toEqual(['', 0]);
  return JSON.parse(stdout);
}

const FLOW = `import { pipeline } from 'orch';
  const flow = pipeline({ params: { n: { type: 'number' } } });
  const offset = 100;
  const items = flow.step('items', (n: number) => Array.from({ length: n }, (_, i) => i), { args: [flow.context('n')] });
  const shifted = flow.map('shifted', items, (item) => item + offset);
  const named = flow.step('named', (gap = '', step, { all }) => step.name + gap + all.length, { args: [undefined, flow.info, { all: shifted }] });
  flow.command('echo', ['echo', named, '\${{ literal }}'], { save: 'said' });
  export default flow;`;

test.concurrent('two runs at once do not interfere, and can be loaded later', async () => {
  const script = `const runs = await Promise.all([2, 3].map((n) => runPipeline('flow.ts', { context: { n } })));
    const loaded = await Promise.all(runs.map(({ id }) => loadRun('flow.ts', { run: id })));
    return [...runs, ...loaded].map((run) => [run.status, run.result('shifted'), run.context.said]);`;
  const expected = [
    ['succeeded', [100, 101], 'named2 ${{ literal }}'],
    ['succeeded', [100, 101, 102], 'named3 ${{ literal }}'],
  ];
  expect(await outputOf({ 'flow.ts': FLOW }, script)).toEqual([...expected, ...expected]);
});

test.concurrent('a failed step is a status, and an invalid file rejects with its diagnostics', async () => {
  const files = { 'fails.yaml': 'steps: { a: { run: exit 3 } }', 'bad.yaml': 'steps:\n  a: { depends_on: b }' };
  const script = `const { status, steps } = await runPipeline('fails.yaml');
    const [{ message, location }] = await runPipeline('bad.yaml').catch((error) => error.diagnostics);
    return [status, steps[0].exitCode, message, location.line];`;
  expect(await outputOf(files, script)).toEqual(['failed', 3, 'unknown step "b"', 2]);
});

test.concurrent('a signal cancels, events tell the story, and no signal handler is installed', async () => {
  const script = `const [stop, seen] = [new AbortController(), []];
    const onEvent = ({ type, text, status }) => {
      seen.push(text ?? status ?? type);
      if (type === 'output') stop.abort(seen.push(process.listenerCount('SIGINT')));
    };
    await runPipeline('orch.yaml', { signal: stop.signal, onEvent });
    return seen;`;
  expect(await outputOf({ 'orch.yaml': 'steps: { a: { run: echo hi; sleep 600 } }' }, script)).toEqual([
    'run-start',
    'step-start',
    'hi\n',
    0,
    'cancelled',
    'interrupted',
  ]);
});

test.concurrent('an unknown option is a warning', async () => {
  const script = `const said = [];
    await runPipeline('orch.yaml', { fail_fast: true, onEvent: (event) => event.type === 'warning' && said.push(event.message) });
    return said;`;
  expect(await outputOf({ 'orch.yaml': 'steps: { a: {} }' }, script)).toEqual([
    'runPipeline ignores the unknown option "fail_fast"; did you mean "failFast"?',
  ]);
});

// Where the shipped launcher does not run.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { needs, Project, ROOT } from '../../cli/test/rig.js';

const SHIPPED = `dist/launcher/linux-${process.arch}/orch-launcher`;

function elsewhere() {
  const project = new Project({ 'orch.yaml': 'steps: { a: { run: [/bin/echo, ran] } }' });
  fs.cpSync(`${ROOT}/dist`, project.path('../dist'), { recursive: true });
  project.write({ [`../${SHIPPED}`]: '#!/no/such/loader\n' });
  const run = (args: string[], env = {}) =>
    project.spawn(process.execPath, ['../dist/orch.js', 'run', '-q', '--summary', 's.json', ...args], env).ended;
  return { project, run, peak: () => project.json('s.json').steps[0].peakMemoryBytes };
}

test.concurrent('it is compiled once, into the cache', async (context) => {
  needs(context, 'cc');
  const { run, peak } = elsewhere();
  expect(await run([])).toEqual({ code: 0, stdout: 'ran\n', stderr: '' });
  await run([], { PATH: '/nowhere' });
  expect(peak()).toBeGreaterThan(0);
});

test.concurrent('one that has lost its executable bit needs no compiler', async (context) => {
  needs(context, 'cc');
  const { project, run, peak } = elsewhere();
  fs.copyFileSync(`${ROOT}/${SHIPPED}`, project.path(`../${SHIPPED}`));
  fs.chmodSync(project.path(`../${SHIPPED}`), 0o644);
  await run([], { PATH: '/nowhere' });
  expect(peak()).toBeGreaterThan(0);
});

test.concurrent('with no compiler steps still run, and only what needs it says so', async () => {
  const { run, peak } = elsewhere();
  const env = { PATH: '/nowhere' };
  expect([await run([], env), peak()]).toEqual([{ code: 0, stdout: 'ran\n', stderr: '' }, null]);
  expect((await run(['--memory', '1GB'], env)).stderr).toMatch(
    /^warning: --memory .* no C compiler \(cc\) to build it\n$/,
  );
});

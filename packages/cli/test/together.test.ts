// The newer keys in one pipeline: traced scripts and a service, under --watch, with a remote cache and a kill.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Mock } from '../../remote-cache/test/servers.js';
import { Project, until } from './rig.js';

const manifest = (name: string, build: string, dependencies = {}): string =>
  JSON.stringify({
    name,
    dependencies,
    scripts: { build: `rm -rf dist; mkdir dist; ${build} > dist/out`, test: `node ../../ask.js ${name}` },
  });

const FILES = {
  'orch.yaml': `defaults: { cache: auto }
steps:
  build: { script: build, depends_on: ^build }
  web: { run: [node, server.js], depends_on: build, lock: web, service: { ready: { output: ^listening } } }
  test: { script: test, depends_on: [build, web] }`,
  'package.json': '{ "workspaces": ["packages/*"] }',
  'packages/core/package.json': manifest('core', 'cat source'),
  'packages/app/package.json': manifest('app', 'cat ../core/dist/out source', { core: '*' }),
  'packages/core/source': 'c1',
  'packages/app/source': 'a1',
  greeting: 'hello',
  // The socket and the marks lie in the temporary folder, which is in no key.
  'server.js': `const fs = require('fs');
const [greeting, socket] = [fs.readFileSync('greeting'), process.env.TMPDIR + '/web'];
fs.rmSync(socket, { force: true });
require('net')
  .createServer((client) => client.on('data', (name) => client.end(greeting + ' ' + fs.readFileSync('packages/' + name + '/dist/out') + '\\n')))
  .listen(socket, () => console.log('listening'));`,
  'ask.js': `const client = require('net').connect(process.env.TMPDIR + '/web');
client.write(process.argv[2]);
client.pipe(process.stdout);
if (require('fs').existsSync(process.env.TMPDIR + '/hang-' + process.argv[2])) setInterval(() => {}, 1000);`,
};

/** By instance: `ran`, or where it was reused from. */
function sourcesIn(project: Project): Record<string, string> {
  const instances = project.json('../summary').steps.filter(({ name }) => name.endsWith(']'));
  return Object.fromEntries(instances.map(({ name, reused, remote }) => [name, remote ? 'remote' : reused || 'ran']));
}

const sources = (core: string, app: string, testCore: string, testApp: string) => ({
  'build[core]': core,
  'build[app]': app,
  'test[core]': testCore,
  'test[app]': testApp,
});

test('traced scripts with a service are watched, shared, and resumed after a kill', async (context) => {
  const mock = await Mock.open(context);
  const flags = ['-j', '2', '--cache-url', mock.url, '--cache-write', '--summary', '../summary'];
  const project = new Project(FILES);
  const { child, output, ended } = project.start(['run', 'web', 'test', '--watch', ...flags]);
  const afterRuns = async (runs: number) => {
    await until(() => output.stderr.split('Watching for changes').length > runs);
    return sourcesIn(project);
  };
  expect(await afterRuns(1)).toEqual(sources('ran', 'ran', 'ran', 'ran'));

  // Only the service reads this file.
  project.write({ greeting: 'hi' });
  expect(await afterRuns(2)).toEqual(sources('resume', 'resume', 'ran', 'ran'));
  expect(output.stdout).toContain('hi c1a1');

  project.write({ 'packages/app/package.json': manifest('app', 'false', { core: '*' }) });
  await afterRuns(3);
  expect(output.stderr).toContain('build[app] failed');
  expect(output.stderr).not.toContain('--resume');

  project.write({ '../tmp/hang-app': '', 'packages/app/source': 'a2' });
  project.write({ 'packages/app/package.json': FILES['packages/app/package.json'] });
  await until(() => output.stdout.includes('hi c1a2'));
  child.kill('SIGKILL');
  await ended;

  // The service's lock is free only once the killed run's processes have gone.
  fs.rmSync(project.path('../tmp/hang-app'));
  const resumed = await project.orch('run', 'test', '--resume', ...flags);
  expect(resumed).toMatchObject({ code: 0, stdout: expect.stringContaining('hi c1a2') });
  expect(sourcesIn(project)).toMatchObject({ 'build[core]': 'resume', 'build[app]': 'resume', 'test[app]': 'ran' });

  const other = new Project({ ...FILES, greeting: 'hi', 'packages/app/source': 'a2' });
  const { code, stdout } = await other.orch('run', ...flags);
  expect([code, stdout.includes('listening'), other.read('packages/app/dist/out')]).toEqual([0, false, 'c1a2']);
  expect(sourcesIn(other)).toEqual(sources('remote', 'remote', 'remote', 'remote'));
});

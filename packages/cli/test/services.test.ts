// Services and prompts with real servers and a real terminal. The rest is in fixtures/cases/services.

import { once } from 'node:events';
import net from 'node:net';
import { expect, test } from 'vitest';
import { Pane } from '../../report/test/pane.js';
import { needs, Project, until } from './rig.js';

async function listen() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { server, port: server.address().port };
}

async function freePorts() {
  const taken = [await listen(), await listen()];
  await Promise.all(taken.map(({ server }) => once(server.close(), 'close')));
  return taken.map(({ port }) => port);
}

const isOpen = (port) =>
  new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });

test.concurrent('the web application is tested against Redis, which starts only when the test runs', async (context) => {
  needs(context, 'redis-server');
  const [project, [web, db]] = [Project.of('webapp'), await freePorts()];
  const run = () => project.orch('run', `port=${web}`, `db_port=${db}`);
  expect(await run()).toMatchObject({ code: 0, stdout: expect.stringMatching(/listening.*passed with guest 1/s) });
  expect([await isOpen(web), await isOpen(db)]).toEqual([false, false]);
  expect((await run()).stdout).toBe('passed with guest 1\n');
  project.write({ 'src/db.mjs': 'export const increment = () => 0;\n' });
  expect((await run()).code).toBe(1);
  expect([await isOpen(web), await isOpen(db)]).toEqual([false, false]);
});

test.concurrent('its dev loop restarts only what a change concerns', async (context) => {
  needs(context, 'redis-server');
  const [project, [web, db]] = [Project.of('webapp'), await freePorts()];
  const { child, output, ended } = project.start(['run', 'web', 'test', '--watch', `port=${web}`, `db_port=${db}`]);
  const startsAfter = async (runs) => {
    await until(() => output.stderr.split('Watching for changes').length > runs);
    // The database has stayed up if the guests are counted on.
    expect(output.stdout).toContain(`passed with guest ${2 * runs - 1}`);
    return output.stdout.match(/listening/g).length;
  };
  expect(await startsAfter(1)).toBe(1);
  project.write({ 'test/guests.mjs': `${project.read('test/guests.mjs')}\n` });
  expect(await startsAfter(2)).toBe(1);
  project.write({ 'src/style.css': 'h1 { color: teal; }' });
  expect(await startsAfter(3)).toBe(2);
  expect(await (await fetch(`http://127.0.0.1:${web}/`)).text()).toContain('teal');
  child.kill('SIGINT');
  expect((await ended).code).toBe(130);
  expect([await isOpen(web), await isOpen(db)]).toEqual([false, false]);
});

test.concurrent('a port that something else holds does not pass for readiness', async () => {
  const { server, port } = await listen();
  const project = new Project({
    'orch.yaml': `steps:
  db: { run: sleep 100, service: { ready: { port: ${port} } } }
  test: { run: echo ran, depends_on: db }`,
  });
  const { code, stdout, stderr } = await project.orch('run');
  server.close();
  expect([code, stdout]).toEqual([1, '']);
  expect(stderr).toContain(`its port ${port} is in use already`);
});

const watched = (output, runs) => until(() => output.stderr.split('Watching for changes').length > runs);

test.concurrent('under --watch, a service keeps its lock between runs', async () => {
  const project = new Project({
    'orch.yaml': 'steps:\n  db: { run: echo up; exec sleep 100, service: { ready: { output: up } }, lock: data }\n',
    'other.yaml': 'steps:\n  wipe: { run: echo wiped, lock: data }\n',
  });
  const env = { ORCH_LOCK_DIR: project.path('.locks') };
  const loop = project.start(['run', '--watch'], env);
  await watched(loop.output, 1);
  project.write({ 'orch.yaml': `${project.read('orch.yaml')}  lint: { run: 'true' }\n` });
  await watched(loop.output, 2);
  const other = project.start(['run', 'other.yaml'], env);
  await until(() => other.output.stderr.includes('waiting for the lock data, which db'));
  loop.child.kill('SIGINT');
  expect([(await loop.ended).stdout, (await other.ended).stdout]).toEqual(['up\n', 'wiped\n']);
});

test.concurrent('under --watch, a killed run keeps its lock until the service has gone', async () => {
  const project = new Project({
    'orch.yaml': `steps:
  db: { run: 'trap "" TERM; echo $$ > pid; echo up; exec sleep 100', service: { ready: { output: up } }, lock: data }`,
    'other.yaml': 'steps:\n  wipe: { run: kill -0 $(cat pid) 2> /dev/null || echo gone, lock: data }\n',
  });
  const loop = project.start(['run', '--watch']);
  await watched(loop.output, 1);
  const other = project.start(['run', 'other.yaml']);
  await until(() => other.output.stderr.includes('waiting for the lock data'));
  loop.child.kill('SIGKILL');
  expect((await other.ended).stdout).toBe('gone\n');
});

test.concurrent('under --watch, a service that is renamed gets its port back', async () => {
  const [port] = await freePorts();
  const named = (name) => `steps:\n  ${name}: { run: [node, server.cjs], service: { ready: { port: ${port} } } }\n`;
  const project = new Project({
    'orch.yaml': named('before'),
    'server.cjs': `require('net').createServer((socket) => socket.destroy()).listen(${port}, '127.0.0.1');`,
  });
  const { child, output, ended } = project.start(['run', '--watch']);
  await watched(output, 1);
  project.write({ 'orch.yaml': named('after') });
  await watched(output, 2);
  expect([output.stderr.includes('after stays up'), await isOpen(port)]).toEqual([true, true]);
  child.kill('SIGINT');
  await ended;
});

test.concurrent('under --watch, a service restarts when what a traced ancestor writes has changed', async () => {
  const project = new Project({
    'orch.yaml': `steps:
  build: { run: head -n 1 source > built, cache: auto }
  web: { depends_on: build, run: cat built; exec sleep 100, service: { ready: { output: . } } }`,
    source: 'one\n',
  });
  const { child, output, ended } = project.start(['run', '--watch']);
  for (const [runs, source] of ['one\na comment\n', 'two\n'].entries()) {
    await watched(output, runs + 1);
    project.write({ source });
  }
  await watched(output, 3);
  child.kill('SIGINT');
  expect((await ended).stdout).toBe('one\ntwo\n');
});

const BESIDE = `
  noisy: { run: 'until test -e asking; do sleep 0.05; done; echo from beside; touch said' }
  later: { run: 'until test -e over; do sleep 0.05; done', depends_on: ask }`;

test.concurrent('a prompt has the terminal to itself, and the live view comes back', async (context) => {
  const project = new Project({
    'orch.yaml': `steps:
  ask: { run: 'test -t 1 && printf "Name? "; touch asking; read name; echo "hello $name"', interactive: true }${BESIDE}`,
  });
  const pane = await Pane.open(context, project);
  await pane.type('orch run -j 2; echo ended $?', 'Enter');
  await until(() => project.has('said'));
  expect(await pane.shows(/Name\?$/)).not.toContain('from beside');
  await pane.type('orch', 'Enter');
  await pane.shows(/Name\? orch\nhello orch.*from beside.*later +\d/s);
  project.write({ over: '' });
  await pane.shows(/ended 0/);
  expect(await pane.isSane()).toBe(true);
});

test.concurrent.for([
  ['a command', 'run: python3 -c "import debug; debug.Debug().run({})"'],
  ['a class', 'exec: debug.py:Debug'],
])("Python's debugger in %s handles Ctrl-C itself", async ([, work], context) => {
  needs(context, 'python3');
  const project = new Project({
    'orch.yaml': `steps:\n  debug:\n    ${work}\n    interactive: true\n`,
    'debug.py':
      'class Debug:\n    def run(self, context):\n        answer = 6\n        breakpoint()\n        print("went on")\n',
  });
  const pane = await Pane.open(context, project);
  await pane.type('orch run; echo ended $?', 'Enter');
  await pane.shows(/\(Pdb\)$/);
  await pane.press('C-c');
  await pane.shows(/KeyboardInterrupt-*\n\(Pdb\)$/);
  await pane.type('p answer * 7', 'Enter');
  await pane.shows(/^42\n\(Pdb\)$/m);
  await pane.type('c', 'Enter');
  await pane.shows(/went on.*ended 0/s);
});

test.concurrent('after Ctrl-C at a prompt, it is not tried again and nothing else starts', async (context) => {
  const project = new Project({
    'orch.yaml': `steps:
  ask: { run: 'printf "Go? "; read answer', interactive: true, retry: 2, allow_failure: true }
  deploy: { run: touch deployed, depends_on: ask }
  other: { run: touch deployed }`,
  });
  const pane = await Pane.open(context, project);
  await pane.type('orch run -j 1', 'Enter');
  await pane.shows(/Go\?$/);
  await pane.press('C-c');
  await pane.shows(/cancelled.*\n\$$/s);
  await pane.type('echo ended $? $(ls)', 'Enter');
  await pane.shows(/ended 130 orch.yaml/);
});

test.concurrent('a prompt that dies of Ctrl-C cancels the run', async (context) => {
  const project = new Project({
    'orch.yaml': `steps:
  ask: { run: 'printf "Go? "; read answer', interactive: true }
  beside: { run: sleep 100 }
finally:
  tidy: { run: echo tidied }`,
  });
  const pane = await Pane.open(context, project);
  await pane.type('orch run -j 2; echo ended $?', 'Enter');
  await pane.shows(/Go\?$/);
  await pane.press('C-c');
  await pane.shows(/tidied.*\n\$$/s);
  await pane.type('echo ended $?', 'Enter');
  await pane.shows(/ended 130/);
  expect(await pane.isSane()).toBe(true);
});

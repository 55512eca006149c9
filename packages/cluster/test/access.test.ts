// Passwords, TLS and secrets, and what is said when a server or a worker will not do.

import net from 'node:net';
import { expect, test } from 'vitest';
import { needs } from '../../cli/test/rig.js';
import { parseAddress } from '../src/address.js';
import { explain } from '../src/refusals.js';
import { Farm, freePort, said } from './rig.js';

const HELLO = { 'orch.yaml': 'steps:\n  hello: { run: echo hello }' };

test.concurrent('a password works, and shows nowhere', async (context) => {
  const files = {
    'orch.yaml':
      'steps:\n  far: { run: env }\n  thread: { exec: env.ts }\n  near: { run: env; exit 1, runs_on: local }',
    'env.ts': 'export default () => console.log(process.env);',
  };
  const farm = await Farm.open(context, files, '--requirepass', 'hunter/2');
  const url = `redis://:hunter%2F2@127.0.0.1:${farm.port}/3`;
  const worker = await farm.worker([], { url });
  const run = await farm.start(['--log-file', 'log'], { url, env: { ORCH_QUEUE: url } }).ended;
  expect([farm.step('far').status, farm.step('thread').status]).toEqual(['succeeded', 'succeeded']);
  expect(run.stderr).toContain(`redis://:***@127.0.0.1:${farm.port}/3`);
  expect(run.stdout + run.stderr + worker.output.stderr).not.toContain('hunter');
  expect((await farm.project.shell('grep -r hunter .')).code).toBe(1);

  expect((await farm.project.orch('run', `--queu=${url}`)).stderr).toContain("unknown option '--queu=redis://:***@");

  const shown = `the queue at redis://127.0.0.1:${farm.port}`;
  for (const command of ['run', 'worker']) {
    const wrong = await farm.project.orch(command, '--queue', `redis://:swordfish@127.0.0.1:${farm.port}`);
    expect(wrong).toMatchObject({ code: 2, stderr: expect.stringContaining(`error: ${shown} refused the password`) });
    expect(wrong.stderr).not.toContain('swordfish');
  }
  expect(await farm.run()).toMatchObject({ code: 2, stderr: expect.stringContaining(`${shown} needs a password`) });
  const noDatabase = await farm.start([], { url: url.replace(/3$/, '99') }).ended;
  expect(noDatabase).toMatchObject({ code: 2, stderr: expect.stringContaining('DB index is out of range') });
});

test.concurrent('TLS works, with a certificate for each side', async (context) => {
  needs(context, 'openssl');
  const farm = new Farm(context, HELLO);
  const subject = '-subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  await farm.shared.shell(
    `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes ${subject} -keyout key -out cert`,
  );
  const [cert, key] = [farm.shared.path('cert'), farm.shared.path('key')];
  await farm.startServer([
    '--port',
    '0',
    '--tls-port',
    'PORT',
    '--tls-cert-file',
    cert,
    '--tls-key-file',
    key,
    '--tls-ca-cert-file',
    cert,
  ]);
  const bare = `rediss://127.0.0.1:${farm.port}`;
  const url = `${bare}?ca=${cert}&cert=${cert}&key=${key}`;
  await farm.worker([], { url });
  expect(await farm.start([], { url }).ended).toMatchObject({ code: 0, stdout: 'hello\n' });
  expect(await farm.start([], { url: bare }).ended).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/not trusted.*\n.*ca=FILE/),
  });
  expect(await farm.run()).toMatchObject({ code: 2, stderr: expect.stringContaining('write rediss://') });
  const refusal = async (url: string) => (await farm.start([], { url }).ended).stderr;
  expect(await refusal(`${bare}?ca=${cert}`)).toMatch(/needs a client certificate/);
  expect(await refusal(url.replace('127.0.0.1', 'localhost'))).toMatch(/not for the host name localhost\n.*127.0.0.1/);
});

test('a host that is not found is named', () => {
  const error = Object.assign(new Error('getaddrinfo ENOTFOUND queue.invalid'), { code: 'ENOTFOUND' });
  expect(explain(parseAddress('redis://queue.invalid'), error)).toContain('the host name queue.invalid was not found');
});

test.concurrent('a Redis Cluster is named', async (context) => {
  const farm = await Farm.open(context, HELLO, '--cluster-enabled', 'yes', '--cluster-port', `${await freePort()}`);
  expect(await farm.run()).toMatchObject({ code: 2, stderr: expect.stringContaining('is a Redis Cluster') });
});

test.concurrent('the rights that a user lacks are named, and those in the advice are enough', async (context) => {
  const farm = await Farm.open(context, HELLO);
  const url = `redis://ci:secret@127.0.0.1:${farm.port}`;
  await farm.redis('acl', 'setuser', 'ci', 'on', '>secret', '~*', '+@all', '-@dangerous');
  expect(await farm.start([], { url }).ended).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('does not let this user run INFO'),
  });
  await farm.redis('acl', 'setuser', 'ci', '+info', 'resetkeys', '~other:*');
  const [, advice] = /ACL needs (.*)/.exec((await farm.start([], { url }).ended).stderr)!;
  await farm.redis('acl', 'setuser', 'ci', ...advice.split(' '));
  await farm.worker([], { url });
  expect(await farm.start([], { url }).ended).toMatchObject({ code: 0, stdout: 'hello\n' });
});

test.concurrent.for([
  [['maxmemory', '1'], 'is out of memory'],
  [['min-replicas-to-write', '1'], 'has too few replicas'],
] as const)('a server with %j says so, during a run and before one', async ([setting, fault], context) => {
  const farm = await Farm.open(context, { 'orch.yaml': 'steps: { a: { run: echo begun; sleep 1000 } }' });
  farm.settings = '?lease=2s&wait=1s';
  const worker = await farm.worker();
  const run = farm.start();
  await said(run, 'begun', 'stdout');
  await farm.redis('config', 'set', ...setting);
  expect((await run.ended).code).toBe(1);
  expect(farm.step('a').error.message).toContain(fault);
  await said(worker, fault);
  expect(await farm.run()).toMatchObject({ code: 2, stderr: expect.stringContaining(fault) });
});

test.concurrent('a server that is not there, or does not answer, stops the run before it starts', async (context) => {
  const farm = await Farm.open(context, HELLO);
  await farm.killServer();
  const gone = await farm.run();
  expect(gone).toMatchObject({ code: 2, stdout: '' });
  expect(gone.stderr).toBe(
    `error: cannot reach the queue at ${farm.url}: connection refused\n  is Redis or Valkey running there?\n`,
  );
  expect(farm.project.has('.orch')).toBe(false);

  const mute = net.createServer((socket) => socket.on('error', () => {})).listen(0, '127.0.0.1');
  context.onTestFinished(() => void mute.close());
  await new Promise((resolve) => mute.on('listening', resolve));
  const url = `redis://127.0.0.1:${(mute.address() as net.AddressInfo).port}`;
  expect(await farm.start([], { url }).ended).toMatchObject({ code: 2, stderr: expect.stringContaining('no answer') });
});

test.concurrent.for([
  [['--queue', ''], 'a worker needs a queue'],
  [['--queue', 'example'], "the queue's URL is not of the form"],
  [['--label', 'local'], 'no worker can have the label "local"'],
  [['--dir', 'nowhere'], '--dir cannot use nowhere: no such file or directory'],
])('worker %j is refused', async ([args, message], context) => {
  const farm = await Farm.open(context, {});
  const ended = await farm.project.start(['worker', ...args], { ORCH_QUEUE: farm.url }).ended;
  expect(ended).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

test.concurrent('a label that no worker has is named at once, and fails only its own steps', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': `${HELLO['orch.yaml']}\n  train: { run: "true", runs_on: gpu }`,
  });
  await farm.worker(['--label', 'arm']);
  const message = `no worker with the label "gpu" serves this pipeline at ${farm.url}. The workers have the labels arm. Start one with: orch worker --label gpu`;
  expect(await farm.start([], { url: `${farm.url}?wait=2s` }).ended).toMatchObject({ code: 1, stdout: 'hello\n' });
  expect(farm.step('train').error.message).toBe(message);

  const patient = farm.start([], { url: `${farm.url}?wait=5m` });
  await said(patient, `${message} (waiting up to 5m0s)`);
  await farm.worker(['--label', 'gpu']);
  expect((await patient.ended).code).toBe(0);
});

test.concurrent('a worker with other code refuses the step, and another runs it', async (context) => {
  const farm = await Farm.open(context, {
    'orch.yaml': 'steps:\n  s: { exec: s.ts, matrix: { n: 1..20 }, save: all }\nfinally:\n  tidy: { run: echo tidied }',
    's.ts': 'import { value } from "./lib.js";\nexport default () => value;',
    'lib.ts': 'export const value = "new";',
  });
  const stale = await farm.worker([], { project: farm.checkout({ 'lib.ts': 'export const value = "old";' }) });
  const reason = "its code differs from the coordinator's, in the file lib.ts";
  expect(await farm.run()).toMatchObject({ code: 1, stdout: 'tidied\n' });
  expect(farm.step('s[1]').error.message).toBe(`the worker ${stale.name} refused it: ${reason}`);
  await said(stale, `Refused a step: ${reason}`);

  const fresh = await farm.worker();
  await farm.succeed();
  expect(farm.context().all).toEqual(Array(20).fill('new'));

  fresh.child.kill('SIGTERM');
  await fresh.ended;
  stale.project.write(farm.files);
  await farm.succeed();
});

test.concurrent('a worker with another pipeline file refuses the run', async (context) => {
  const farm = await Farm.open(context, HELLO);
  const stale = await farm.worker([], { project: farm.checkout({ 'orch.yaml': 'steps: {}' }) });
  const { code, stderr } = await farm.start([], { url: `${farm.url}?wait=0` }).ended;
  const reason = `its code differs from the coordinator's: ${stale.project.path('orch.yaml')} is not the same`;
  expect(code).toBe(1);
  expect(stderr).toContain(`the worker ${stale.name} refused this run: ${reason}`);
  expect(farm.step('hello').error.message).toContain(reason);
});

const SECRETS = {
  'orch.yaml': `
secrets: [TOKEN, THEIRS]
context: { plain: text }
steps:
  script: { run: 'echo \${{ env.TOKEN }} $TOKEN $THEIRS; echo \${{ env.TOKEN }} $ALIAS $THEIRS >> $SHARED/seen', env: { ALIAS: 'as-\${{ env.TOKEN }}' } }
  write: { exec: s.ts:write, with: { token: '\${{ env.TOKEN }}' }, depends_on: script }
  read: { exec: s.ts:read, depends_on: write, allow_failure: true }
  binary: { exec: s.ts:binary, allow_failure: true }`,
  's.ts': `import fs from 'node:fs';
    export function write(c, step) {
      c.header = { [step.args.token]: 'Bearer ' + step.args.token, theirs: process.env.THEIRS };
      step.log.info({ token: step.args.token }, step.args.token);
      step.progress(0.5, step.args.token);
      for (const letter of step.args.token + '\\n') process.stdout.write(letter);
    }
    export function read(c) {
      fs.appendFileSync(process.env.SHARED + '/seen', JSON.stringify(c.header) + '\\n');
      throw new Error(process.env.TOKEN);
    }
    export const binary = (c) => { c.bytes = Buffer.from(process.env.TOKEN); };`,
};

test.concurrent("secrets come from the worker's own environment, and never pass through the server", async (context) => {
  const farm = await Farm.open(context, SECRETS, '--appendonly', 'yes', '--appendfsync', 'always');
  farm.project.write({ '.env': 'TOKEN=coordinator-hush\n' });
  await farm.worker([], { env: { TOKEN: 'worker-hush' }, project: farm.checkout({ '.env': 'THEIRS=only-hush\n' }) });
  const { stdout, stderr } = await farm.succeed();
  expect(stdout).toBe('*** *** ***\n***\n');
  expect(stderr).not.toContain('hush');
  expect(await farm.lines('seen', 2)).toEqual([
    'worker-hush as-worker-hush only-hush',
    '{"worker-hush":"Bearer worker-hush","theirs":"only-hush"}',
  ]);
  expect(farm.context().header['coordinator-hush']).toBe('Bearer coordinator-hush');
  expect(farm.step('binary').error.message).toContain('its result holds a secret that cannot be kept out of the queue');

  // The append-only file has all that was ever written. Output crosses as base64.
  const written = (await farm.shared.shell('cat appendonly*/* appendonly.aof')).stdout;
  const decoded = written.match(/[\w+/]{4,}/g)!.map((text) => Buffer.from(text, 'base64').toString());
  expect(written).toContain('Bearer');
  expect(decoded.join('')).toContain('*** *** ***');
  expect(written + decoded.join('')).not.toContain('hush');
});

test.concurrent('a worker that lacks a secret says which', async (context) => {
  const farm = await Farm.open(context, SECRETS);
  await farm.worker();
  expect((await farm.start(['script'], { env: { TOKEN: 'coordinator-hush' } }).ended).code).toBe(1);
  expect(farm.step('script').error.message).toContain(
    "it lacks the secret TOKEN, which must be set in the worker's own environment",
  );
});

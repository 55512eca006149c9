// Credentials, secrets, redirects, proxies and certificates.

import fs from 'node:fs';
import { Secrets } from '@orch/core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { needs, Project } from '../../cli/test/rig.js';
import { parseAddress } from '../src/index.js';
import { connect, filesBelow, Mock } from './servers.js';

const BUILD = { 'orch.yaml': 'steps:\n  build: { run: echo made > out, outputs: out }' };
const baseOf = (url: string, env = {}) => parseAddress(url, env).base.href;

test("a bucket's URL follows the AWS variables", () => {
  expect(baseOf('s3://cache')).toBe('https://cache.s3.us-east-1.amazonaws.com/');
  expect(baseOf('s3://a.b/c/', { AWS_DEFAULT_REGION: 'eu-west-1' })).toBe('https://s3.eu-west-1.amazonaws.com/a.b/c/');
  const endpoints = { AWS_ENDPOINT_URL: 'http://127.0.0.1:1', AWS_ENDPOINT_URL_S3: 'http://127.0.0.1:2/s3/' };
  expect(baseOf('s3://cache/team', endpoints)).toBe('http://127.0.0.1:2/s3/cache/team/');
});

test.for([
  'cache-hunter2',
  'ftp://me:hunter2@host',
  'http://me:hunter2/x@host',
  'http://me:12/hunter2@host',
  's3://me:hunter2@bucket',
])('%s is refused without being repeated', (url) => {
  expect(() => parseAddress(url, {})).toThrow(/^(?!.*hunter2).*URL/s);
});

test('a secret is found wherever the chunks are cut', () => {
  const secrets = new Secrets();
  secrets.add('abcab');
  fc.assert(
    fc.property(fc.array(fc.string({ unit: fc.constantFrom('a', 'b', 'c', 'ab', 'abc'), maxLength: 4 })), (chunks) => {
      const holdsSecret = secrets.scanner();
      expect(chunks.some((chunk) => holdsSecret(Buffer.from(chunk)))).toBe(chunks.join('').includes('abcab'));
    }),
  );
});

test.concurrent('credentials follow a redirect on the same host, and to no other', async (context) => {
  const [home, other] = await Promise.all([Mock.open(context), Mock.open(context)]);
  home.fault = ({ url }, response) => {
    const location = url.startsWith('/team/') ? url.replace('/team/', '/moved/') : new URL(url, other.url).href;
    return response.writeHead(307, { location }).end();
  };
  const place = { url: `${home.url.replace('//', '//me:p%40ss@')}?sig=signed` };
  const entry = { traced: {}, outputs: {}, result: 1 };
  await (await connect(place)).putEntry('key', entry);
  expect(await (await connect(place)).getEntry('key', {})).toEqual(entry);
  expect(new Set(home.requests.map((request) => request.authorization))).toEqual(new Set([`Basic ${btoa('me:p@ss')}`]));
  expect(other.requests.filter(({ authorization, url }) => authorization || url.includes('signed'))).toEqual([]);
});

test.concurrent('credentials are in no output, journal or report', async (context) => {
  const mock = await Mock.open(context);
  mock.fault = ({ headers }, response) => response.writeHead(403, headers.authorization).end(headers.authorization);
  const project = new Project({
    'orch.yaml': 'steps:\n  build: { run: echo $ORCH_CACHE_TOKEN; exit 1, outputs: out }',
  });
  const url = `${mock.url.replace('//', '//me:hidden-password@')}?sig=hidden-signature`;
  const reports = ['--summary', 'summary', '--junit', 'junit', '--log-file', 'log'];
  const ran = await project.start(['run', '--cache-url', url, ...reports], { ORCH_CACHE_TOKEN: 'hidden-token' }).ended;
  const mistyped = await project.orch('run', `--cache-ulr=${url}`);
  expect(ran.stderr).toMatch(/answered 403 Forbidden.*To go on from here/s);
  expect(mistyped.stderr).toContain('unknown option');
  expect(ran.stdout + ran.stderr + mistyped.stderr + filesBelow(project.dir)).not.toMatch(/hidden-|bWU6/);
});

test.concurrent("a class that lists its variables hits with a reader's credentials", async (context) => {
  const mock = await Mock.open(context);
  const files = {
    'orch.yaml': 'steps:\n  list: { exec: list.ts, cache: true }',
    'list.ts': 'export default () => Object.entries(process.env).length > 0;',
  };
  const project = new Project(files);
  const env = { ORCH_CACHE_URL: mock.url };
  await project.start(['run'], { ...env, ORCH_CACHE_TOKEN: 'for-writing', ORCH_CACHE_WRITE: '1' }).ended;
  fs.rmSync(project.path('.orch'), { recursive: true });
  const { stderr } = await project.start(['run'], { ...env, ORCH_CACHE_TOKEN: 'for-reading' }).ended;
  expect(stderr).toContain('list from the remote cache');
});

test.concurrent('what holds a secret, or is good only for its own checkout, is not uploaded', async (context) => {
  const mock = await Mock.open(context);
  const project = new Project({
    'orch.yaml': `secrets: [API_KEY]
steps:
  small: { run: echo $API_KEY > small, outputs: small }
  large: { run: (seq 200000; echo $API_KEY) > large, outputs: large }
  linked: { run: ln -s ../elsewhere link, outputs: link }
  install: { run: 'true', inputs: orch.yaml }`,
  });
  const run = (API_KEY) => project.start(['run', '-q', '--cache-url', mock.url, '--cache-write'], { API_KEY }).ended;
  expect((await run('first-value')).stderr.trim().split('\n').sort()).toEqual([
    'warning: large is not uploaded to the remote cache: its files hold a secret',
    expect.stringMatching(/^warning: linked is not uploaded .* link that is absolute, or leads outside the project$/),
    'warning: small is not uploaded to the remote cache: its files hold a secret',
  ]);
  await run('second-value');
  expect([...mock.objects.keys()]).toEqual([]);
});

test.concurrent('a local hit is uploaded if the server lacks it, and asks nothing when only reading', async (context) => {
  const mock = await Mock.open(context);
  const project = new Project(BUILD);
  const methodsOf = async (...args: string[]) => {
    await project.orch('run', '--cache-url', mock.url, ...args);
    return mock.requests.splice(0).map(({ method }) => method);
  };
  expect(await methodsOf()).toEqual(['GET']);
  expect(await methodsOf()).toEqual([]);
  expect(await methodsOf('--cache-write', '--dry-run')).toEqual([]);
  expect(await methodsOf('--cache-write')).toContain('PUT');
  expect(await methodsOf('--cache-write')).toEqual(['GET']);

  const fresh = new Project(BUILD);
  expect((await fresh.orch('run', '--cache-url', mock.url, '--dry-run')).stdout).toBe(
    'reuse  build (from the remote cache)\n',
  );
  expect(fs.readdirSync(fresh.dir)).toEqual(['orch.yaml']);
});

test.concurrent('serve and the library take the options too', async (context) => {
  const mock = await Mock.open(context);
  const served = new Project({ ...BUILD, 'schedule.yaml': '- { run: orch.yaml, every: 1h }' });
  await served.orch('serve', 'schedule.yaml', '--now', '--cache-url', mock.url, '--cache-write');
  const script = `require(process.argv[1]).runPipeline('orch.yaml', { cacheUrl: process.argv[2] })
    .then(({ steps }) => console.log(steps[0].remote.bytes > 0))`;
  const library = `${import.meta.dirname}/../../../dist/index.js`;
  expect((await new Project(BUILD).spawn(process.execPath, ['-e', script, library, mock.url]).ended).stdout).toBe(
    'true\n',
  );
});

test.concurrent('a private authority and a proxy are used as the variables say', async (context) => {
  needs(context, 'openssl');
  const keys = new Project();
  await keys.shell(
    'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1',
  );
  const secure = await Mock.open(context, { key: keys.read('key'), cert: keys.read('cert') });
  const [plain, proxy] = await Promise.all([Mock.open(context), Mock.open(context)]);
  const tunnels = proxy.tunnels();
  const run = async (url: string, env, ...args: string[]) =>
    (await new Project(BUILD).start(['run', '--cache-url', url, ...args], env).ended).stderr;

  expect(await run(secure.url, {})).toMatch(/certificate that cannot be trusted.*NODE_EXTRA_CA_CERTS/);
  expect(await run(secure.url, { NODE_EXTRA_CA_CERTS: keys.path('cert') }, '--cache-write')).toContain('for 1 step');
  const proxies = { HTTPS_PROXY: new URL(proxy.url).origin, http_proxy: new URL(proxy.url).origin };
  expect(await run(secure.url, { ...proxies, SSL_CERT_FILE: keys.path('cert') })).toContain('1 remote');
  expect(tunnels).toEqual([new URL(secure.url).host]);

  expect(await run(plain.url, proxies, '--cache-write')).toContain('for 1 step');
  expect([plain.requests.length, proxy.requests[0].url]).toEqual([0, expect.stringContaining(plain.url)]);
  proxy.requests.length = 0;
  await run(plain.url, { ...proxies, NO_PROXY: '127.0.0.1' });
  expect([plain.requests.length, proxy.requests.length]).toEqual([1, 0]);
});

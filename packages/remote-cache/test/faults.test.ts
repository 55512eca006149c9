// Servers that fail, and data that is wrong. None of it may fail a run, or give it a wrong result.

import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import zlib from 'node:zlib';
import { digest } from '@orch/files';
import { expect, test } from 'vitest';
import { Project, until } from '../../cli/test/rig.js';
import { entryName, indexName, readRecord, writeRecord } from '../src/format.js';
import { openRemoteCache } from '../src/index.js';
import { connect, Mock, optionsFor } from './servers.js';

const KEY = digest('key');
/** Too large to travel with its entry. */
const DATA = randomBytes(400_000);
const ENTRY = { traced: {}, outputs: { out: `file 644 ${digest(DATA)}` } };

async function upload(mock: Mock, entry = ENTRY, options = optionsFor(mock)) {
  const cache = await openRemoteCache(options);
  await options.local.addBlob(digest(DATA), DATA);
  cache.send('build', KEY, entry);
  await cache.close();
  return options.warnings;
}

async function download(mock: Mock) {
  const options = optionsFor(mock);
  const cache = await openRemoteCache(options);
  const lookup = cache.lookUp('build');
  const entry = await lookup.getEntry(KEY, {});
  const hit = entry !== undefined && (await lookup.fetch(entry));
  const isGivenUp = cache.lookUp('next') === undefined;
  await cache.close();
  expect(fs.existsSync(options.local.blobFile(digest(DATA)))).toBe(hit);
  return { hit, isGivenUp, warnings: options.warnings };
}

const status = (code: number, headers?) => (_, response) => response.writeHead(code, headers).end('no');
const reset = (request) => request.socket.resetAndDestroy();
/** Bytes that could not begin a body would count as damage, if they arrived before the cut. */
const START = zlib.brotliCompressSync(DATA.subarray(0, 1000)).subarray(0, 2);
const cut = (_, response) => {
  response.writeHead(200, { 'content-length': 1000 }).write(START, () => response.destroy());
  return true;
};

test.concurrent.for([
  ['a reset', reset],
  ['a cut body', cut],
  ['503', status(503)],
  ['429', status(429, { 'retry-after': '0.05' })],
])('%s that passes is only tried again', async ([, fault], context) => {
  const mock = await Mock.open(context);
  const seen = new Set();
  mock.fault = (request, response) => {
    const id = `${request.method} ${request.url}`;
    return !seen.has(id) && seen.add(id) && (request.method === 'GET' || fault !== cut) && fault(request, response);
  };
  expect(await upload(mock)).toEqual([]);
  seen.clear();
  expect(await download(mock)).toEqual({ hit: true, isGivenUp: false, warnings: [] });
});

test.concurrent.for([
  ['resets', reset, /broke off the connection/],
  ['cuts bodies', cut, /broke off the connection/],
  ['fails', status(500), /answered 500 Internal Server Error/],
  ['wants a long pause', status(429, { 'retry-after': '600' }), /answered 429/],
  ['wants credentials', status(401), /401 Unauthorized \(set ORCH_CACHE_TOKEN/],
  ['redirects in a circle', status(302, { location: 'again' }), /redirects without end/],
  ['stalls within a body', (_, response) => response.writeHead(200).write('x') || true, /answers too slowly/],
])('a server that %s is given up, with the cause', async ([, fault, cause], context) => {
  const mock = await Mock.open(context);
  mock.fault = fault;
  expect(await download(mock)).toEqual({ hit: false, isGivenUp: true, warnings: [expect.stringMatching(cause)] });
});

test.concurrent.for([
  ['is full', status(507), /507 Insufficient Storage, so nothing more is uploaded/],
  ['limits sizes', status(413), /413.*an upload is left out/],
  ['stalls', () => true, /does not answer/],
])('an upload to a server that %s leaves no entry', async ([, fault, cause], context) => {
  const mock = await Mock.open(context);
  mock.fault = (request, response) => request.url.includes('-pack-') && fault(request, response);
  expect(await upload(mock)).toEqual([expect.stringMatching(cause)]);
  expect([...mock.objects.keys()]).toEqual([]);
});

const DAMAGE = {
  altered: (data: Buffer) => Buffer.from(data).fill('X', data.length >> 1, (data.length >> 1) + 4),
  shortened: (data: Buffer) => data.subarray(0, data.length >> 1),
  emptied: () => Buffer.alloc(0),
  'a login page': () => Buffer.from('<html>Sign in</html>'),
};

test.concurrent.for(['index', 'pack'])(
  'a damaged or missing %s is a miss, until it is uploaded again',
  async (kind, context) => {
    const mock = await Mock.open(context);
    await upload(mock);
    const [name, sound] = [mock.nameOf(kind), mock.objects.get(mock.nameOf(kind))];
    mock.objects.delete(mock.nameOf('entry'));
    mock.objects.delete(name);
    expect(await download(mock)).toEqual({ hit: false, isGivenUp: false, warnings: [] });
    for (const damage of Object.values(DAMAGE)) {
      mock.objects.set(name, damage(sound));
      expect(await download(mock)).toEqual({
        hit: false,
        isGivenUp: false,
        warnings: [expect.stringContaining('damaged')],
      });
    }
    await upload(mock);
    expect((await download(mock)).hit).toBe(true);
  },
);

test.concurrent('an entry that was copied to another key is not believed', async (context) => {
  const mock = await Mock.open(context);
  await upload(mock);
  const other = digest('other');
  mock.objects.set(indexName(other), mock.objects.get(indexName(KEY)));
  mock.objects.set(entryName(other, {}), mock.objects.get(entryName(KEY, {})));
  expect(await (await connect(mock)).getEntry(other, {})).toBeUndefined();
});

test.concurrent('writers that both read the index before either wrote it keep both read sets', async (context) => {
  const mock = await Mock.open(context);
  const reads = () => mock.requests.filter(({ method }) => method === 'GET').length;
  mock.fault = (request) => request.method === 'PUT' && request.url.includes('-index-') && until(() => reads() >= 2);
  await Promise.all(['a', 'b'].map((name) => upload(mock, { ...ENTRY, traced: { [name]: '1' } })));
  expect((await (await connect(mock)).readSets(KEY)).sort()).toEqual([['a'], ['b']]);
});

const BUILD = {
  'orch.yaml': 'steps:\n  build: { run: mkdir -p dist; echo made > dist/out; echo >> ../ran, outputs: dist }',
};

test.concurrent('an entry with a path or a link that leads outside is not restored', async (context) => {
  const mock = await Mock.open(context);
  await new Project(BUILD).orch('run', '--cache-url', mock.url, '--cache-write');
  const name = mock.nameOf('index');
  const record = await readRecord(name, mock.objects.get(name));
  const file = record.entry.outputs['dist/out'];
  const outside = new Project();
  for (const outputs of [
    { 'dist/../../escaped': file },
    { [outside.path('escaped')]: file },
    { 'orch.yaml': file },
    { 'dist/link': 'link ..', 'dist/link/escaped': file },
    { 'dist/link': `link ${outside.dir}` },
    { 'dist/top': 'link ..', 'dist/link': 'link top/..' },
  ]) {
    const entry = { ...record.entry, outputs: { ...record.entry.outputs, ...outputs } };
    mock.objects.set(name, await writeRecord(name, { ...record, entry }));
    const project = new Project(BUILD);
    expect((await project.orch('run', '--cache-url', mock.url)).code).toBe(0);
    const strays = [project.path('escaped'), project.path('../escaped'), outside.path('escaped')].filter(fs.existsSync);
    expect([project.has('../ran'), fs.readdirSync(project.path('dist')), strays]).toEqual([true, ['out'], []]);
    expect(project.read('orch.yaml')).toBe(BUILD['orch.yaml']);
  }
});

test.concurrent('a server that never answers costs one warning, and no core meanwhile', async (context) => {
  const mock = await Mock.open(context);
  mock.fault = () => true;
  const project = new Project({
    'orch.yaml': `steps:
      cached: { run: 'touch \${{ args.i }}', outputs: '\${{ args.i }}', matrix: { i: 1..60 } }
      plain: { run: echo plain ran >&2 }`,
  });
  const { code, stderr } = await project.orch('run', '-q', '-j', '1', '--cache-url', mock.url, '--cache-write');
  expect(code).toBe(0);
  expect(stderr).toMatch(
    /^plain ran\nwarning: the remote cache at \S+ does not answer, so this run goes on without it\n$/,
  );
});

test.concurrent('an upload holds up no dependent, and Ctrl-C ends it', async (context) => {
  const mock = await Mock.open(context);
  mock.fault = (request) => request.method === 'PUT';
  const project = new Project({ 'orch.yaml': `${BUILD['orch.yaml']}\n  next: { run: touch next, depends_on: build }` });
  const { child, ended } = project.start(['run', '--cache-url', mock.url, '--cache-write']);
  await until(() => project.has('next') && mock.requests.some(({ method }) => method === 'PUT'));
  child.kill('SIGINT');
  expect((await ended).stderr).not.toContain('warning');
});

test.concurrent('a long download reports its progress, and then that it is over', async (context) => {
  const mock = await Mock.open(context);
  await upload(mock);
  const [data, reports] = [mock.objects.get(mock.nameOf('pack')), []];
  mock.fault = async (request, response) => {
    if (!request.url.includes('-pack-')) return false;
    response.writeHead(200, { 'content-length': data.length }).write(data.subarray(0, data.length >> 1));
    await until(() => reports.at(-1)?.fraction > 0.49);
    return response.end(data.subarray(data.length >> 1));
  };
  const cache = await openRemoteCache({ ...optionsFor(mock), progress: (report) => reports.push(report) });
  expect(await cache.lookUp('build').fetch(ENTRY)).toBe(true);
  await cache.close();
  expect([reports[0].text, reports.at(-1)]).toEqual(['fetching build, 195 KB of 391 KB', undefined]);
});

test.concurrent('a download that would take much longer than the step is given up', async (context) => {
  const mock = await Mock.open(context);
  await upload(mock);
  const data = mock.objects.get(mock.nameOf('pack'));
  mock.fault = async (_, response) => {
    response.writeHead(200, { 'content-length': 1e9 });
    for (let at = 0; !response.destroyed; at += 1000) response.write(await delay(20, data.subarray(at, at + 1000)));
    return true;
  };
  const options = optionsFor(mock);
  const cache = await openRemoteCache(options);
  expect(await cache.lookUp('build').fetch({ ...ENTRY, durationMs: 1000 })).toBe(false);
  await cache.close();
  expect(options.warnings).toEqual([expect.stringMatching(/sends only .*B\/s, so build runs instead/)]);
});

test.concurrent('a step that is cancelled stops waiting for the server', async (context) => {
  const mock = await Mock.open(context);
  mock.fault = () => true;
  const project = new Project({ 'orch.yaml': `${BUILD['orch.yaml']}\n  broken: { run: exit 1 }` });
  const { stderr } = await project.orch('run', '--fail-fast', '--cache-url', mock.url);
  expect(stderr).toContain('1 failed, 1 cancelled');
  expect(stderr).not.toContain('warning');
});

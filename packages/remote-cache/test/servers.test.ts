// The back end's contract, and whole runs, on the real servers.

import { describe, expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { Farm } from '../../cluster/test/rig.js';
import { backendContract } from '../../store/test/backend-contract.js';
import { connect, filesBelow, onNginx, onS3, TOKENS } from './servers.js';

const BUILD = {
  'orch.yaml': `steps:
  build: { run: 'mkdir dist; seq 200000 > dist/large; cp source dist/copy; ln -s copy dist/link; echo built', inputs: source, outputs: dist }
  count: { exec: count.ts, cache: true, depends_on: build }`,
  'count.ts': 'export default (context) => { context.next = Number(context.n) + 1; };',
  source: 'text\n',
};

async function run({ url, env }, args: string[], project = new Project(BUILD)) {
  const ended = await project.start(['run', '--cache-url', url, '--summary', 'summary.json', ...args], env).ended;
  expect(ended.code, ended.stderr).toBe(0);
  return { ...ended, project, summary: project.json('summary.json') };
}

describe.each([
  ['nginx', onNginx],
  ['S3', onS3],
])('on %s', (_, open) => {
  backendContract(async (context) => {
    const place = await open(context);
    return () => connect(place);
  });

  test('a fresh checkout reuses what another made, and says so', async (context) => {
    const place = await open(context);
    const writer = await run(place, ['n=1', '--cache-write']);
    expect(writer.stderr).toMatch(/Cache hits: 0 local, 0 remote; uploaded [\d.]+ KB for 2 steps/);
    expect(writer.stderr).not.toContain('warning');

    const { project, summary, stdout, stderr } = await run(place, ['n=1']);
    expect(stdout).toBe('built\n');
    expect(stderr).toContain('build from the remote cache');
    expect(stderr).toMatch(/Cache hits: 0 local, 2 remote, which saved \S+; fetched [\d.]+ KB\n/);
    expect([project.read('dist/link'), project.read('dist/large')]).toEqual([
      'text\n',
      writer.project.read('dist/large'),
    ]);
    expect(summary.context.next).toBe(2);
    expect(summary.steps[0]).toMatchObject({ reused: 'cache', remote: { savedMs: expect.any(Number) } });
    expect(summary.remoteCache).toMatchObject({ remoteHits: 2, localHits: 0, sentBytes: 0 });
    expect(summary.remoteCache.fetchedBytes).toBeLessThan(project.read('dist/large').length / 2);
    expect((await project.orch('why', 'build')).stdout).toMatch(/from the remote cache.*KB fetched, \S+ saved/);

    const again = await run(place, ['n=2'], project);
    expect(again.summary.steps.map((step) => [step.reused, step.remote])).toEqual([
      ['cache', undefined],
      [null, undefined],
    ]);
  });
});

test('credentials that can only read give one warning to a writer, and still hit', async (context) => {
  const place = await onNginx(context);
  await run(place, ['n=1', '--cache-write']);
  const { stderr, summary } = await run({ ...place, env: { ORCH_CACHE_TOKEN: TOKENS.read } }, ['n=2', '--cache-write']);
  expect(stderr.match(/warning.*/g)).toEqual([
    expect.stringMatching(/403 Forbidden \(--cache-write needs credentials/),
  ]);
  expect(summary.remoteCache).toMatchObject({ remoteHits: 1, sentSteps: 0 });
});

test.for([
  ['a wrong key', { AWS_SECRET_ACCESS_KEY: 'not-the-right-key' }, '', /403 SignatureDoesNotMatch/],
  ['no key', { AWS_SECRET_ACCESS_KEY: '' }, '', /every read with 403 AccessDenied/],
  ['a bucket that is not there', {}, 's3://other', /404 NoSuchBucket/],
])('S3 with %s gives one warning', async ([, changes, url, warning], context) => {
  const place = await onS3(context);
  const { stderr, project } = await run({ url: url || place.url, env: { ...place.env, ...changes } }, ['build']);
  expect(stderr.match(/warning.*/g)).toEqual([expect.stringMatching(warning)]);
  expect(stderr + filesBelow(project.path('.orch'))).not.toContain('not-the-right-key');
});

test('two workers with no shared folder pass outputs through it', async (context) => {
  const { url, env } = await onS3(context);
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
      configure: { run: 'echo flags > config', outputs: config, runs_on: local }
      compile: { run: 'mkdir dist; seq 100000 | cat - config > dist/app', outputs: dist, depends_on: configure, runs_on: a }
      test: { run: tail -n 2 dist/app, depends_on: compile, runs_on: b }`,
  });
  await Promise.all([
    farm.worker(['--label', 'a', '--cache-dir', '../own', '--cache-url', url], { env }),
    farm.worker(['--label', 'b', '--cache-dir', '../own'], { env }),
  ]);
  const ended = await farm.start(['--cache-url', url, '--cache-write'], { env }).ended;
  expect(ended, ended.stderr).toMatchObject({ code: 0, stdout: '100000\nflags\n' });
  expect(farm.project.read('dist/app')).toMatch(/flags\n$/);

  const reading = await farm.start(['--cache-url', `${url}/other`], { env, project: farm.checkout() }).ended;
  expect(reading.stderr).toMatch(/cannot fetch the outputs dist: .*--cache-write/);
});

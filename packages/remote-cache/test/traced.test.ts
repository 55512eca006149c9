// Steps with `cache: auto`, whose entries are not bounded by declared outputs.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { readRecord, writeRecord } from '../src/format.js';
import { Mock } from './servers.js';

const pipelineOf = (steps: string) => `defaults: { cache: auto }\nsteps:\n${steps}`;

async function run(mock: Mock, project: Project, ...args: string[]) {
  const ended = await project.orch('run', '--cache-url', mock.url, '--summary', '../summary', ...args);
  expect(ended.code, ended.stderr).toBe(0);
  return { ...ended, hits: project.json('../summary').steps.flatMap(({ name, remote }) => (remote ? name : [])) };
}

test.concurrent('checkouts that read different files each find their entry', async (context) => {
  const mock = await Mock.open(context);
  const checkout = (choice: string, changes = {}) =>
    new Project({
      'orch.yaml': pipelineOf(`  build: { run: 'mkdir -p dist; cat $(cat choice) > dist/out; seq 99999 > dist/large' }
  test: { run: cat dist/out, depends_on: build }`),
      choice,
      a: 'first',
      b: 'second',
      ...changes,
    });
  await Promise.all(['a', 'b'].map((choice) => run(mock, checkout(choice), '--cache-write')));
  expect(await run(mock, checkout('a', { b: 'unread' }))).toMatchObject({ hits: ['build', 'test'], stdout: 'first' });
  const project = checkout('b');
  expect(await run(mock, project)).toMatchObject({ hits: ['build', 'test'], stdout: 'second' });
  expect(project.read('dist/out')).toBe('second');
  expect(await run(mock, checkout('b', { b: 'edited' }))).toMatchObject({ hits: [], stdout: 'edited' });
});

test.concurrent('an entry that a later step races with is not uploaded', async (context) => {
  const mock = await Mock.open(context);
  const project = new Project({
    'orch.yaml': pipelineOf('  reader: { run: cat data > copy }\n  writer: { run: echo new > data }'),
    data: 'old',
  });
  expect((await run(mock, project, '--cache-write', '-j', '1')).stderr).toContain('race');
  const records = await Promise.all([...mock.objects].map(([name, data]) => readRecord(name, data)));
  expect(new Set(records.flatMap(({ entry }) => Object.keys(entry.outputs)))).toEqual(new Set(['data']));
});

test.concurrent('an entry can touch nothing outside the project, nor git or orch', async (context) => {
  const mock = await Mock.open(context);
  const files = { 'orch.yaml': pipelineOf('  build: { run: echo made > out }'), '../victim/kept': 'kept' };
  const checkout = () => {
    const project = new Project(files);
    fs.symlinkSync('../victim', project.path('door'));
    return project;
  };
  await run(mock, checkout(), '--cache-write');
  const name = mock.nameOf('index');
  const record = await readRecord(name, mock.objects.get(name));
  const file = record.entry.outputs.out;
  const project = checkout();
  const hitsWith = async (changes) => {
    mock.objects.set(name, await writeRecord(name, { ...record, entry: { ...record.entry, ...changes } }));
    for (const made of ['.orch', 'out']) fs.rmSync(project.path(made), { recursive: true, force: true });
    return (await run(mock, project)).hits;
  };
  expect(await hitsWith({})).toEqual(['build']);
  for (const changes of [
    { outputs: { '../victim/kept': file } },
    { outputs: { [project.path('../victim/kept')]: file } },
    { outputs: { '~/.profile': file } },
    { outputs: { 'door/kept': file } },
    { outputs: { door: 'folder 755', 'door/kept': file } },
    { outputs: { link: 'link ../victim' } },
    { outputs: { '.git/hooks/pre-commit': file } },
    { outputs: { '.orch/format': file } },
    { removed: ['../victim/kept'] },
    { removed: ['door/kept'] },
  ]) {
    expect(await hitsWith(changes), JSON.stringify(changes)).toEqual([]);
    expect([project.read('../victim/kept'), project.has('../home/.profile')]).toEqual(['kept', false]);
  }
});

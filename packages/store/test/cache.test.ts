import fs from 'node:fs';
import { Hasher } from '@orch/files';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { DiskCache } from '../src/cache/disk.js';
import { restore } from '../src/reuse/restore.js';
import { FileState } from '../src/reuse/snapshots.js';

const BUILD = {
  'orch.yaml': `steps:
    copy: { run: rm -rf out; cp -a src out, inputs: src/**, outputs: out/** }
    list: { exec: 'list.ts:list', depends_on: copy, outputs: list.txt }
    count: { run: wc -c < list.txt, save: count, depends_on: list, cache: true }`,
  'list.ts': `import fs from 'node:fs';
    import { mark } from './mark.js';
    export function list(context) {
      const files = fs.readdirSync('out', { recursive: true }).sort().filter((name) => fs.lstatSync('out/' + name).isFile());
      fs.writeFileSync('list.txt', [mark, context.mode, ...files.map((name) => name + fs.readFileSync('out/' + name))].join());
    }`,
  'mark.ts': 'export const mark = 0;',
  'context.json': '{}',
  'src/keep': '',
};

test('after any edits, a cached run gives what --force gives', async () => {
  const name = fc.constantFrom('a', 'b', 'sub/c');
  const digit = fc.nat(1);
  const edit = fc.oneof(
    fc.tuple(name, digit).map(([file, text]) => `mkdir -p src/sub; echo ${text} > src/${file}`),
    fc
      .tuple(name, digit)
      .map(([file, text]) => `touch -r src/${file} t; echo ${text} > src/${file}; touch -r t src/${file}`),
    fc.tuple(name, name).map(([from, to]) => `mv src/${from} src/${to}`),
    name.map((file) => `rm src/${file}`),
    name.map((file) => `chmod +x src/${file}`),
    name.map((file) => `echo stale > out/${file}`),
    digit.map((mark) => `echo 'export const mark = ${mark};' > mark.ts`),
    digit.map((mode) => `echo '{"mode": ${mode}}' > context.json`),
    fc.constantFrom('rm -rf out', 'rm list.txt', 'true', 'rm -f src/a src/b src/sub/c'),
  );
  const [cached, forced] = [new Project(BUILD), new Project(BUILD)];
  const outputs = "find out -type f -printf '%p %m\\n' -exec cat {} ';'| sort; cat list.txt";
  let reused = 0;
  for (const edits of fc.sample(fc.array(edit, { minLength: 1, maxLength: 2 }), 25)) {
    const after = (project: Project, flag: string) =>
      project.shell(
        `(${edits.join('; ')}) 2>/dev/null; orch run --context-path context.json --context-out - ${flag} && ${outputs}`,
      );
    const [actual, expected] = await Promise.all([after(cached, ''), after(forced, '--force')]);
    expect([actual.code, actual.stdout], edits.join('; ')).toEqual([0, expected.stdout]);
    reused += actual.stderr.split('from the cache').length - 1;
  }
  expect(reused).toBeGreaterThan(20);
});

test.for([
  [{ '../escaped': 'folder 755' }],
  [{ 'out/../escaped': 'folder 755' }],
  [{ escaped: 'folder 755' }],
  [{ 'out/up': 'link ..', 'out/up/escaped': 'folder 755' }],
])('the entry %j is not restored, as it reaches outside the outputs', async ([outputs]) => {
  const project = new Project();
  const state = new FileState(new Hasher(), []);
  const globs = state.globs({ dir: project.dir, outputs: ['out/**'] }, 'outputs');
  const now = await state.snapshotOf(globs, 'outputs');
  expect(await restore({ outputs }, { globs, state, now, backend: new DiskCache(project.dir, 1e9) })).toBeUndefined();
  expect([project.has('escaped'), project.has('../escaped')]).toEqual([false, false]);
});

test('over its cap, the cache drops what was least recently used', async () => {
  const { dir } = new Project();
  const cache = new DiskCache(dir, 35_000);
  const entry = { traced: {}, outputs: {}, result: 'x'.repeat(10_000) };
  for (const [age, key] of ['a', 'b', 'c', 'd'].entries()) {
    await cache.putEntry(key, entry);
    const folder = `${dir}/v1/entries/${key}`;
    fs.utimesSync(`${folder}/${fs.readdirSync(folder)[0]}`, age, age);
  }
  await cache.touchEntry('a', entry);
  await cache.close();
  const kept = await Promise.all(
    ['a', 'b', 'c', 'd'].map(async (key) => (await cache.getEntry(key, {})) !== undefined),
  );
  expect(kept).toEqual([true, false, true, true]);
});

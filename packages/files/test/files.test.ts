import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { Globs } from '../src/glob.js';
import { digest, Hasher, Spool } from '../src/index.js';

describe('globs', () => {
  const names = [
    'a.ts',
    'src/b.ts',
    'src/.c.ts',
    'src/gen/d.ts',
    'src/node_modules/e.ts',
    'app/[id]/f.ts',
    '.git/g.ts',
  ];
  const { dir } = new Project(Object.fromEntries(names.map((name) => [name, ''])));
  fs.symlinkSync('..', `${dir}/src/gen/loop`);

  test.for([
    [['*.ts'], ['a.ts']],
    [
      ['**/*.ts', '!src/gen'],
      ['a.ts', 'app/[id]/f.ts', 'src/.c.ts', 'src/b.ts'],
    ],
    [['src'], ['src/.c.ts', 'src/b.ts', 'src/gen/d.ts']],
    [['**/node_modules/*.ts'], ['src/node_modules/e.ts']],
    [['./app/[id]/*.ts'], ['app/[id]/f.ts']],
    [['{a,z}.ts'], ['a.ts']],
  ])('%j', ([patterns, expected]) => {
    const globs = new Globs(dir, patterns, { contents: true });
    const files = globs.walk().matches.filter(({ stats }) => stats.isFile());
    expect(files.map(({ name }) => name)).toEqual(expected);
    expect(names.filter((name) => globs.covers(`${dir}/${name}`)).sort()).toEqual(expected);
  });

  test('patterns that match nothing are named', () => {
    expect(new Globs(dir, ['*.ts', 'docs/**']).walk().unmatched).toEqual(['docs/**']);
  });
});

describe('the hasher', () => {
  test('sees an edit that leaves the size and times as they were, if the file was young', () => {
    const project = new Project({ file: 'one' });
    const [hasher, file] = [new Hasher(), project.path('file')];
    const stats = Object.assign(fs.statSync(file), { ctimeMs: Date.now() + 60_000 });
    const before = hasher.hashSync(file, stats);
    project.write({ file: 'two' });
    expect(hasher.hashSync(file, stats)).not.toBe(before);
  });

  test('reads a large file once for all who ask meanwhile, unless it is young', async () => {
    const [hasher, file] = [new Hasher(), new Project({ file: Buffer.alloc(5 << 20) }).path('file')];
    const twice = (ctimeMs: number) =>
      [1, 2].map(() => hasher.hash(file, Object.assign(fs.statSync(file), { ctimeMs })));
    const [settled, young] = [twice(1), twice(Date.now() + 60_000)];
    expect([settled[0] === settled[1], young[0] === young[1]]).toEqual([true, false]);
    expect(new Set(await Promise.all([...settled, ...young])).size).toBe(1);
  });

  test('does not read a settled file again until its size, times or inode change', () => {
    const project = new Project({ file: 'one', other: 'other' });
    const [file, other] = [project.path('file'), project.path('other')];
    const settled = { ...fs.statSync(file), ctimeMs: 1.5, isFile: () => true } as fs.Stats;
    const [earlier, hasher] = [new Hasher(), new Hasher()];
    earlier.hashSync(file, settled);
    hasher.hashSync(other, settled);
    hasher.load(earlier.toBytes());
    project.write({ file: 'two', other: 'two' });
    expect([file, other].map((each) => hasher.hashSync(each, settled))).toEqual([digest('one'), digest('other')]);
    for (const field of ['size', 'mtimeMs', 'ctimeMs', 'ino']) {
      const later = new Hasher();
      later.load(hasher.toBytes());
      expect(later.hashSync(file, settled)).toBe(digest('one'));
      expect(later.hashSync(file, { ...settled, [field]: 7 })).toBe(digest('two'));
    }
  });
});

test('a spool keeps its order when it moves to the disk', () => {
  const spool = new Spool();
  const pieces = ['a', 'b', 'c'].map((letter) => letter.repeat(600_000));
  for (const piece of pieces) spool.write('stdout', Buffer.from(piece));
  expect(Array.from(spool.frames(), ({ data }) => data.toString())).toEqual(pieces);
  spool.discard();
});

// The matcher against a plain walk, which tries every file on a regular expression for each pattern.

import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { GlobIndex, Globs, Listings } from '../src/glob.js';

const FOLDERS = ['a', '.b', '[id]', '(x)', '{y}'];
const LEAVES = ['f.ts', 'g.js', 'r (1).ts', '[...z].js'];
const parents = ['', ...FOLDERS.flatMap((outer) => [`${outer}/`, ...FOLDERS.map((inner) => `${outer}/${inner}/`)])];
const NAMES = parents.flatMap((parent) => LEAVES.map((leaf) => parent + leaf)).sort();

const literal = (text: string) => text.replace(/[^\w/]/g, '\\$&');
const part = (text: string) => [text, `${literal(text).replaceAll('\\*', '[^/]*')}/`];
const folder = fc.constantFrom(
  ...[...FOLDERS, '*'].map(part),
  ['**', '([^/]+/)*'],
  ['{a,.b}', '(a|\\.b)/'],
  ['{a/a,.b}', '(a/a|\\.b)/'],
  ['{./a,.}', '(a/)?'],
);
const leaf = fc.constantFrom(...[...LEAVES, '*.ts', 'f*', 'r (1)*', '*'].map(part), [
  '[...z].{js,ts}',
  '\\[\\.\\.\\.z\\]\\.js/',
]);
const pattern = fc
  .tuple(fc.array(folder, { maxLength: 2 }), fc.option(leaf))
  .map(([folders, last]) => (last ? [...folders, last] : folders))
  // Whether `x/**` stands for a file named x is left open.
  .filter((parts) => parts.length > 0 && !['**', '{./a,.}'].includes(parts.at(-1)[0]))
  .map((parts) => ({
    text: parts.map(([text]) => text).join('/'),
    regex: new RegExp(`^${parts.map(([, regex]) => regex).join('')}`),
  }));

test('a walk, `covers` and the index all agree with a plain walk', () => {
  const { dir } = new Project(Object.fromEntries(NAMES.map((name) => [name, ''])));
  const lists = fc.tuple(pattern, fc.array(fc.tuple(fc.boolean(), pattern), { maxLength: 3 }), fc.boolean());
  fc.assert(
    fc.property(lists, ([first, rest, isOrdered]) => {
      const all = [[false, first], ...rest];
      const expected = NAMES.filter((name) => {
        const matching = all.filter(([, { regex }]) => regex.test(`${name}/`)).map(([excludes]) => excludes);
        return isOrdered ? matching.at(-1) === false : matching.length > 0 && !matching.includes(true);
      });
      const texts = all.map(([excludes, { text }]) => (excludes ? `!${text}` : text));
      const globs = new Globs(dir, texts, { contents: true, bringsBack: () => isOrdered, listings: new Listings() });
      const index = new GlobIndex();
      index.add(globs, true);
      const files = globs.walk().matches.filter(({ stats }) => stats.isFile());
      expect(files.map(({ name }) => name)).toEqual(expected);
      const isCovered = (file: string) => globs.covers(file) && index.candidates(file).length > 0;
      expect(NAMES.filter((name) => isCovered(path.join(dir, name)))).toEqual(expected);
    }),
    { numRuns: 200 },
  );
});

test("only a folder that matches brings its packages, and never the project's own", () => {
  const names = ['node_modules/a.js', 'out/node_modules/b.js', 'out/.git/c.js', 'out/d.js'];
  const { dir } = new Project(Object.fromEntries(names.map((name) => [name, ''])));
  const found = (text: string) => {
    const globs = new Globs(dir, [text], { contents: true, packages: true });
    const walked = globs.walk().matches.filter(({ stats }) => stats.isFile());
    expect(names.filter((name) => globs.covers(`${dir}/${name}`)).sort()).toEqual(walked.map(({ name }) => name));
    return walked.map(({ name }) => name).join(' ');
  };
  const whole = 'out/d.js out/node_modules/b.js';
  expect(['out', 'out/**', '.', '**/*.js'].map(found)).toEqual([whole, whole, whole, 'out/d.js']);
});

test('a folder that is listed very often still shows every change', async () => {
  const project = new Project(Object.fromEntries(Array.from({ length: 300 }, (_, i) => [`o/${i}.txt`, ''])));
  const listings = new Listings();
  const found = async (text: string) => {
    await listings.catchUp();
    return new Globs(project.dir, [text], { listings }).walk().matches.map(({ name }) => name);
  };
  for (let i = 0; i < 300; i++) {
    project.write({ [`o/${i}.log`]: '' });
    if (i % 2) fs.rmSync(project.path(`o/${i}.txt`));
    expect(await found(`o/${i}.*`)).toEqual(i % 2 ? [`o/${i}.log`] : [`o/${i}.log`, `o/${i}.txt`]);
  }
  fs.rmSync(project.path('o'), { recursive: true });
  project.write({ 'o/7.new': '' });
  expect(await found('o/7.*')).toEqual(['o/7.new']);
  listings.close();
});

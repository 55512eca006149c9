// Runs the examples in the README and docs/. Each page is read from the top in one folder: a block with
// `title="name"` writes that file, and a `console` block is a transcript. Other blocks are not run.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { Project, ROOT } from './rig.js';
import { replay } from './transcript.js';

const pages = ['README.md', ...fs.readdirSync(path.join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);
const read = (page: string): string => fs.readFileSync(path.join(ROOT, page), 'utf8');

test.concurrent.for(pages.filter((page) => read(page).includes('```console')))('the examples of %s', async (page) => {
  const project = new Project();
  fs.mkdirSync(project.path('../node_modules'));
  fs.symlinkSync(ROOT, project.path('../node_modules/orch'));
  for (const [, info, body] of read(page).matchAll(/^```(.*)\n([\s\S]*?)^```$/gm)) {
    const title = /title="(.+?)"/.exec(info)?.[1];
    if (title) project.write({ [title]: body });
    else if (info === 'console') await replay(project, body);
  }
});

const prose = (page: string): string => read(page).replace(/^```[\s\S]*?^```$/gm, '');

/** As GitHub makes them from the headings. */
const anchorsOf = (page: string): string[] =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('links lead to files and headings that exist', () => {
  const broken = [...pages, 'CONTRIBUTING.md'].flatMap((page) =>
    [
      ...prose(page)
        .replace(/`[^`\n]*`/g, '')
        .matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g),
    ].flatMap(([link, target, anchor]) => {
      const file = target ? path.join(path.dirname(page), target) : page;
      const exists = fs.existsSync(path.join(ROOT, file)) && (!anchor || anchorsOf(file).includes(anchor));
      return exists ? [] : [`${page}: ${link}`];
    }),
  );
  expect(broken).toEqual([]);
});

test('the README leads to every page', () => {
  expect(pages.slice(1).filter((page) => !read('README.md').includes(`](${page})`))).toEqual([]);
});

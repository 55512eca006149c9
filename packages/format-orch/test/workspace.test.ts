// Which folders are packages, and which of them depend on each other, by each package manager's rules.

import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { readWorkspace } from '../src/workspace/workspace.js';

function read(files: Record<string, unknown>) {
  const texts = Object.entries(files).map(([name, body]) =>
    typeof body === 'string' ? [name, body] : [`${name}/package.json`, JSON.stringify(body)],
  );
  return readWorkspace(new Project(Object.fromEntries(texts)).dir, { remember: (_topic, _text, compute) => compute() });
}

const FOLDERS = [
  'apps/web',
  'apps/web/.next',
  'apps/web/node_modules/dep',
  'apps/web/test',
  'libs/a',
  'libs/a/inner',
  'libs/b',
];
const named = Object.fromEntries(FOLDERS.map((dir) => [dir, { name: dir.replace(/\W+/g, '-') }]));

test.for([
  ['one level', { '.': { workspaces: ['./libs/*/'] } }, 'libs/a libs/b'],
  ["Yarn's map", { '.': { workspaces: { packages: ['libs/b'] } } }, 'libs/b'],
  ['any depth, but not hidden or installed', { '.': { workspaces: ['apps/**'] } }, 'apps/web apps/web/test'],
  ['an exclusion is of that folder alone', { '.': { workspaces: ['libs/**', '!libs/a'] } }, 'libs/a/inner libs/b'],
  [
    'npm takes an exclusion back',
    { '.': { workspaces: ['libs/b', '!libs/a/**', 'libs/a/inner'] } },
    'libs/a/inner libs/b',
  ],
  ['pnpm', { '.': {}, 'pnpm-workspace.yaml': "packages: ['!**/test/**', 'apps/**', .]" }, '. apps/web'],
  ['pnpm without a package.json', { 'pnpm-workspace.yaml': 'packages: [libs/b]' }, 'libs/b'],
  ['pnpm with only settings', { '.': {}, 'pnpm-workspace.yaml': 'nodeLinker: hoisted' }, '.'],
  ['no workspaces', { '.': {} }, '.'],
  [
    "modern Yarn's nested workspaces",
    { '.': { packageManager: 'yarn@4.1.0', workspaces: ['libs/a'] }, 'libs/a': { workspaces: ['*'] } },
    'libs/a libs/a/inner',
  ],
])('patterns: %s', async ([, files, dirs]) => {
  expect((await read({ ...named, ...files })).packages.map(({ dir }) => dir).join(' ')).toBe(dirs);
});

const NPM = { '.': { workspaces: ['*'] } };
const pnpm = (settings = '') => ({
  '.': { packageManager: 'pnpm@9.0.0' },
  'pnpm-workspace.yaml': `packages: ['*']\n${settings}`,
});
const yarn = (settings = '') => ({ ...NPM, '.yarnrc.yml': settings });

test.for([
  [NPM, { lib: '^1.0.0' }, true],
  [NPM, { lib: '' }, true],
  [NPM, { lib: '^2.0.0' }, false],
  [NPM, { lib: 'npm:lib@^1.0.0' }, false],
  [NPM, { lib: 'acme/lib#main' }, false],
  [NPM, { other: 'file:../lib' }, true],
  [NPM, { lib: 'file:../vendor/lib' }, false],
  [pnpm(), { lib: 'workspace:^' }, true],
  [pnpm(), { other: 'workspace:lib@*' }, true],
  [pnpm(), { other: 'workspace:../lib' }, true],
  [pnpm(), { lib: '^1.0.0' }, false],
  [pnpm('linkWorkspacePackages: deep'), { lib: '^1.0.0' }, true],
  [{ ...pnpm(), '.npmrc': 'link-workspace-packages=true' }, { lib: '^1.0.0' }, true],
  [{ ...pnpm(), '.': { packageManager: 'pnpm@8.0.0' } }, { lib: '^1.0.0' }, true],
  [pnpm("catalog: { lib: 'workspace:*' }"), { lib: 'catalog:' }, true],
  [pnpm('catalogs: { old: { lib: 0.1.0 } }'), { lib: 'catalog:old' }, false],
  [pnpm('linkWorkspacePackages: true'), { other: 'npm:lib' }, true],
  [pnpm('linkWorkspacePackages: true'), { lib: 'npm:lib@^2.0.0' }, false],
  [pnpm("overrides: { lib: 'workspace:*' }"), { lib: '^2.0.0' }, true],
  [yarn(), { lib: 'npm:lib@^1.0.0' }, false],
  [yarn(), { lib: 'npm:^1.0.0' }, true],
  [yarn(), { other: 'portal:../lib' }, true],
  [yarn('enableTransparentWorkspaces: false'), { lib: '^1.0.0' }, false],
])('links: with %j, %j is %s', async ([files, peerDependencies, isLinked]) => {
  const { packages } = await read({ ...files, app: { peerDependencies }, lib: { version: '1.2.0' } });
  expect(packages[0].dependencies.map(({ name }) => name)).toEqual(isLinked ? ['lib'] : []);
});

test('packages are selected by name or folder, and the root only by its own', async () => {
  const workspace = await read({
    '.': { name: 'root', workspaces: ['apps/*', 'libs/*'] },
    'apps/web': { name: 'web' },
    'libs/a': { name: '@acme/a' },
    'libs/old': { name: '@acme/old' },
  });
  const select = (...patterns) =>
    workspace
      .select(patterns)
      .map(({ name }) => name)
      .join(' ');
  expect([select('*'), select('!libs/*'), select('./apps/*', '@acme/*', '!@acme/old'), select('.')]).toEqual([
    'web @acme/a @acme/old',
    'web',
    'web @acme/a',
    'root',
  ]);
});

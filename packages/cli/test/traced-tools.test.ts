// `cache: auto` on real tools. Nothing is listed or ignored for any of them.

import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect, test } from 'vitest';
import { needs, Project, ROOT } from './rig.js';

const json = (value: unknown): string => JSON.stringify(value);

/** Links, as pnpm makes them. */
function install(project: Project): void {
  fs.mkdirSync(project.path('node_modules/.bin'), { recursive: true });
  for (const name of ['vite', 'vitest', '.bin/tsc', '.bin/esbuild', '.bin/vite', '.bin/vitest'])
    fs.symlinkSync(fs.realpathSync(path.join(ROOT, 'node_modules', name)), project.path(`node_modules/${name}`));
}

function checkout(files: Record<string, string>, steps: Record<string, unknown>): Project {
  const project = new Project({ ...files, 'orch.yaml': json({ defaults: { cache: 'auto' }, steps }) });
  install(project);
  project.env.PATH = `${project.path('node_modules/.bin')}:${project.env.PATH}`;
  project.env.CARGO_NET_OFFLINE = 'true';
  // rustup's stand-ins find the toolchain through the user's real home.
  project.env.RUSTUP_HOME = process.env.RUSTUP_HOME ?? path.join(os.userInfo().homedir, '.rustup');
  return project;
}

/** Resolves to the steps that really ran. */
async function run(project: Project, cache: string): Promise<string[]> {
  const { code, stdout, stderr } = await project.orch('run', '-j', '2', '--strict', '--cache-dir', cache);
  expect(code, stdout + stderr).toBe(0);
  const { steps } = JSON.parse((await project.orch('status', '--json')).stdout);
  return steps.filter((step) => step.attempts > 0).map((step) => step.name);
}

async function expectHit(project: Project, cache: string): Promise<void> {
  const ran = await run(project, cache);
  const reasons = await Promise.all(ran.map(async (step) => (await project.orch('why', step)).stdout));
  expect(reasons).toEqual([]);
}

const TSCONFIG = { compilerOptions: { outDir: 'dist', rootDir: 'src', lib: ['es5'], types: [] }, include: ['src'] };
const SOURCES = { 'src/a.ts': "import { b } from './b';\nconsole.log(b);\n", 'src/b.ts': "export const b = 'old';\n" };
const TYPED = { ...SOURCES, 'src/a.ts': "import { b } from './b';\nexport const a = b;\n" };
const EDITED = { 'src/b.ts': "export const b = 'new';\n" };
const C_SOURCES = {
  'app.c': '#include <stdio.h>\n#include "word.h"\nint main(void) { puts(WORD); }\n',
  'word.h': '#define WORD "old"\n',
};
const VITE = {
  'package.json': json({ type: 'module' }),
  'vite.config.js': "export default { build: { lib: { entry: 'src/a.ts', formats: ['es'], fileName: 'a' } } };\n",
};
const VITEST = {
  'test/b.test.js': "import { test } from 'vitest';\nimport { b } from '../src/b';\ntest('b', () => void b.length);\n",
};
const ESLINT = {
  'eslint.config.mjs': "export default [{ rules: { 'no-debugger': 'error' } }];\n",
  'lib/a.js': 'export const a = 1;\n',
};

interface Tool {
  run: string;
  needs?: string[];
  files: Record<string, string>;
  edit: Record<string, string>;
  /** Prints "new" after the edit. */
  shows?: string;
  /** It changes a file that it has read, so one more run has to find nothing to change. */
  settles?: boolean;
  /** Its outputs hold the project's path. */
  isLocated?: boolean;
  /** It examines the README, which therefore counts. */
  seesReadme?: boolean;
}

const TOOLS: Record<string, Tool> = {
  tsc: { run: 'tsc', files: { ...TYPED, 'tsconfig.json': json(TSCONFIG) }, edit: EDITED, shows: 'cat dist/b.js' },
  'tsc -b': {
    run: 'tsc -b',
    files: {
      ...TYPED,
      'tsconfig.json': json({ ...TSCONFIG, compilerOptions: { ...TSCONFIG.compilerOptions, composite: true } }),
    },
    edit: EDITED,
    shows: 'cat dist/b.js',
  },
  esbuild: { run: 'esbuild --bundle src/a.ts --outdir=dist', files: SOURCES, edit: EDITED, shows: 'cat dist/a.js' },
  vite: { run: 'vite build', files: { ...SOURCES, ...VITE }, edit: EDITED, shows: 'cat dist/a.js' },
  vitest: { run: 'vitest run', files: { ...SOURCES, ...VITE, ...VITEST }, edit: EDITED },
  eslint: { run: 'eslint lib', needs: ['eslint'], files: ESLINT, edit: { 'lib/new.js': 'export const b = 2;\n' } },
  prettier: {
    run: 'prettier --write src',
    needs: ['prettier'],
    files: SOURCES,
    edit: EDITED,
    shows: 'cat src/b.ts',
    settles: true,
  },
  pytest: {
    run: 'pytest -q',
    needs: ['pytest'],
    files: {
      'word.py': 'WORD = "old"\n',
      'test_word.py': 'from word import WORD\n\ndef test_word():\n    assert WORD\n',
    },
    edit: { 'word.py': 'WORD = "newer"\n' },
    seesReadme: true,
  },
  make: {
    run: 'make',
    needs: ['make', 'gcc'],
    files: { ...C_SOURCES, Makefile: 'app: app.o\n\tgcc app.o -o app\napp.o: app.c word.h\n\tgcc -c app.c\n' },
    edit: { 'word.h': '#define WORD "new"\n' },
    shows: './app',
  },
  cmake: {
    run: 'cmake -G Ninja -B build && cmake --build build',
    needs: ['cmake', 'ninja', 'gcc'],
    files: {
      ...C_SOURCES,
      'CMakeLists.txt': 'cmake_minimum_required(VERSION 3.16)\nproject(app C)\nadd_executable(app app.c)\n',
    },
    edit: { 'word.h': '#define WORD "new"\n' },
    shows: 'build/app',
    isLocated: true,
  },
  cargo: {
    run: 'cargo build',
    needs: ['cargo'],
    files: {
      'Cargo.toml': '[package]\nname = "app"\nversion = "0.1.0"\n',
      'src/main.rs': 'fn main() { println!("old"); }\n',
    },
    edit: { 'src/main.rs': 'fn main() { println!("new"); }\n' },
    shows: 'target/debug/app',
    seesReadme: true,
    isLocated: true,
  },
  git: {
    run: 'git status --short --untracked-files=no > ../tmp/status; git ls-files > tracked',
    needs: ['git'],
    files: { old: '' },
    edit: { new: '' },
    shows: 'cat tracked',
  },
};

test.concurrent.for(Object.entries(TOOLS))('%s', async ([name, tool], context) => {
  needs(context, ...(tool.needs ?? []));
  const make = (): Project => checkout({ ...tool.files, 'README.md': 'old\n' }, { step: { run: tool.run } });
  const [project, clone] = [make(), make()];
  const cache = project.path('../cache');
  if (name === 'git') await project.shell('git init -q; git add old; touch old');
  expect(await run(project, cache)).toEqual(['step']);
  if (tool.settles) expect(await run(project, cache)).toEqual(['step']);
  if (!tool.seesReadme) project.write({ 'README.md': 'new\n' });
  await expectHit(project, cache);
  if (tool.isLocated) expect((await clone.orch('run', '--dry-run', '--cache-dir', cache)).stdout).toMatch(/^run +step/);
  else if (name !== 'git') await expectHit(clone, cache);

  project.write(tool.edit);
  if (name === 'git') await project.shell('git add new');
  expect(await run(project, cache)).toEqual(['step']);
  if (tool.shows) expect((await project.shell(tool.shows)).stdout).toContain('new');
  await run(project, cache);
  await expectHit(project, cache);
});

test('several tools in each of two packages hit, and do not race', async (context) => {
  needs(context, 'eslint', 'prettier');
  const files = { ...TYPED, ...VITE, ...VITEST, ...ESLINT, 'tsconfig.json': json(TSCONFIG) };
  const commands = {
    types: 'tsc --outDir types',
    bundle: 'esbuild --bundle src/a.ts --outdir=bundle',
    site: 'vite build',
    test: 'vitest run --dir test',
    lint: 'eslint lib',
    style: 'prettier --check lib',
  };
  const inEach = <T>(values: Record<string, T>, separator: string, map: (value: T, folder: string) => unknown) =>
    Object.fromEntries(
      ['one', 'two'].flatMap((folder) =>
        Object.entries(values).map(([key, value]) => [folder + separator + key, map(value, folder)]),
      ),
    );
  const make = (): Project =>
    checkout(
      inEach(files, '/', String) as Record<string, string>,
      inEach(commands, '-', (command, cwd) => ({ run: command, cwd })),
    );
  const project = make();
  const cache = project.path('../cache');
  expect(await run(project, cache)).toHaveLength(12);
  await expectHit(project, cache);
  await expectHit(make(), cache);
  project.write({ 'two/src/b.ts': EDITED['src/b.ts'] });
  expect((await run(project, cache)).sort()).toEqual(['two-bundle', 'two-site', 'two-test', 'two-types']);
});

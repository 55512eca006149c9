// `cache: auto`: what tracing costs, and how often a cached run is wrong or needless, beside other tools.

import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { copyForEach, setUpEach, TOOLS } from '../monorepo-tools.js';
import { lines, range, ratio } from '../parts.js';

const TSC = path.join(import.meta.dirname, '../../node_modules/.bin/tsc');
const json = (value) => JSON.stringify(value, null, 2);

/** The same command in two files. */
const tracedAndNot = (run) => ({
  'traced.yaml': json({ steps: { build: { run, cache: 'auto' } } }),
  'plain.yaml': json({ steps: { build: { run } } }),
});
const TRACED_AND_NOT = { traced: ['orch', 'run', 'traced.yaml', '--force'], untraced: ['orch', 'run', 'plain.yaml'] };

/** A script that joins a package's sources, and the outputs of those that it depends on. */
const BUILD = `const fs = require('fs');
const { dependencies = {} } = require(process.cwd() + '/package.json');
const files = [...Object.keys(dependencies).map((name) => '../' + name + '/dist/size'), ...fs.readdirSync('src').map((name) => 'src/' + name)];
const text = files.map((file) => fs.readFileSync(file, 'utf8')).join('');
fs.mkdirSync('dist', { recursive: true });
fs.writeFileSync('dist/index.js', text);
fs.writeFileSync('dist/size', String(text.length));
`;

function workspace(packages) {
  return {
    'package.json': json({ name: 'root', private: true, packageManager: 'npm@10.0.0', workspaces: ['packages/*'] }),
    'package-lock.json': json({ name: 'root', lockfileVersion: 3, packages: { '': { workspaces: ['packages/*'] } } }),
    ...Object.fromEntries(
      packages.map(({ name, dependsOn = [] }) => [
        `packages/${name}/package.json`,
        json({
          name,
          version: '1.0.0',
          scripts: { build: 'node ../../build.js' },
          // Vite Task orders packages only by this form.
          dependencies: Object.fromEntries(dependsOn.map((other) => [other, 'workspace:*'])),
        }),
      ]),
    ),
  };
}

function monorepo(count, sources) {
  const packages = range(count).map((i) => ({ name: `p${i}`, dependsOn: i < 10 ? [] : [`p${i % 10}`] }));
  const files = packages.flatMap(({ name }) =>
    range(sources).map((k) => [`packages/${name}/src/${k}.js`, `export const ${name}_${k} = ${k};\n`.repeat(40)]),
  );
  return { ...workspace(packages), ...Object.fromEntries(files), 'build.js': BUILD };
}

/** `beforeOf` gives a tool's untimed script. */
const builds = (beforeOf) =>
  Object.fromEntries(
    TOOLS.map((tool) => [
      tool.label,
      Object.assign(['sh', '-c', tool.build], { folder: tool.folder, before: beforeOf?.(tool) }),
    ]),
  );
const besideEach = (t) =>
  TOOLS.slice(1)
    .map(({ label }) => `${ratio(t.orch, t[label])} × ${label}`)
    .join(', ');

/** Reads what ordinary builds read, and notes each real run. */
const READING_BUILD = `const fs = require('fs');
const read = (file) => (fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : '');
const sources = fs.readdirSync('src').map((name) => 'src/' + name);
const files = [...sources, '../../shared.json', 'optional.json', '.env.local', '../p0/src/0.js', '../../node_modules/library/index.js'];
const compiler = require('child_process').execFileSync('compiler');
fs.mkdirSync('dist', { recursive: true });
fs.writeFileSync('dist/index.js', [...files.map(read), compiler, process.env.MODE].join(''));
fs.appendFileSync('../../../builds', 'x');
`;
/** A tool that hides the variable from its tasks is wrong from then on, so that comes last. */
const EDITS = [
  'echo edit >> packages/p1/src/0.js',
  'echo edit >> shared.json',
  `echo 'fs.appendFileSync("dist/index.js", "edit");' >> build.js`,
  'echo edit > packages/p2/optional.json',
  'echo edit > packages/p3/.env.local',
  'echo edit >> packages/p0/src/0.js',
  'echo edit >> node_modules/library/index.js',
  'echo "echo two" >> ../bin/compiler',
  'rm packages/p4/src/1.js',
  'export MODE=edit',
];

/**
 * Gives the wrong results in the ten edits, and the builds after editing each README, and then each test. A wrong result
 * empties the cache, so that it is not counted again.
 */
function mistakesOf(tool, dir) {
  const [build, forget] = [tool.build, tool.forget].map((command) => `${command} > ../log 2>&1`);
  const sum = 'cat packages/*/dist/index.js | cksum';
  const script = [
    `set -e; mkdir ../bin; printf '#!/bin/sh\\necho one\\n' > ../bin/compiler; chmod +x ../bin/compiler`,
    `PATH=$PWD/../bin:$PATH; wrong=; ${build}; : > ../builds`,
    ...['README.md', 'index.test.js'].map((file) => `for p in packages/*; do echo edit >> $p/${file}; done; ${build}`),
    'needless=$(wc -c < ../builds)',
    ...EDITS.flatMap((edit, i) => [
      `${edit}; ${build}; cached=$(${sum})`,
      'for p in packages/*; do (cd $p; node ../../build.js); done',
      `[ "$cached" = "$(${sum})" ] || { wrong="$wrong ${i + 1}"; ${forget}; ${build}; }`,
    ]),
    'set -- $wrong; echo "$# wrong in 10${wrong:+ (edits$wrong)}, $needless needless of 12"',
  ];
  return execFileSync('sh', ['-c', lines(script)], { cwd: path.join(dir, tool.folder), encoding: 'utf8' }).trim();
}

let mistakes;

export default [
  {
    name: 'auto-tsc',
    title: 'tsc on 200 modules, traced',
    runs: 3,
    files: (scale) => ({
      ...tracedAndNot([TSC]),
      'tsconfig.json': json({
        compilerOptions: { outDir: 'dist', declaration: true, strict: true, types: [] },
        include: ['src'],
      }),
      ...Object.fromEntries(
        range(200 * scale).map((i) => [
          `src/m${i}.ts`,
          lines([
            i > 0 ? `import * as earlier from './m${i >> 1}';` : 'const earlier = { f0: (x: number) => [x] };',
            ...range(10).map(
              (k) => `export const f${k} = (x: number): number[] => earlier.f0(x).map((y) => y + ${k});`,
            ),
          ]),
        ]),
      ),
    }),
    commands: TRACED_AND_NOT,
    judge: (t) => `${ratio(t.traced, t.untraced)} × untraced`,
  },
  {
    name: 'auto-gcc',
    title: 'gcc on 60 small files, traced',
    needs: ['gcc'],
    runs: 3,
    files: (scale) => ({
      ...tracedAndNot('mkdir -p out; cd out; for f in ../src/*.c; do gcc -O2 -c $f; done'),
      ...Object.fromEntries(
        range(60 * scale).map((i) => [
          `src/${i}.c`,
          lines([
            ...['stdio', 'stdlib', 'string'].map((header) => `#include <${header}.h>`),
            `int f${i}(const char *text) { return printf("%zu %d", strlen(text), atoi(text)); }`,
          ]),
        ]),
      ),
    }),
    commands: TRACED_AND_NOT,
    judge: (t) => `${ratio(t.traced, t.untraced)} × untraced`,
  },
  {
    name: 'auto-unchanged',
    title: '100 unchanged packages of 30 files, traced',
    needs: ['git', 'npm'],
    files: (scale) => copyForEach(monorepo(100 * scale, 30)),
    setup: setUpEach,
    commands: builds(),
    judge: besideEach,
  },
  {
    name: 'auto-first',
    title: 'the first build of 20 small packages, traced',
    needs: ['git', 'npm'],
    runs: 3,
    files: (scale) => copyForEach(monorepo(20 * scale, 5)),
    setup: setUpEach,
    commands: builds(({ forget }) => `rm -rf packages/*/dist; ${forget}`),
    judge: besideEach,
  },
  {
    name: 'auto-edits',
    title: 'ten ordinary edits to six packages, and two that do not matter',
    needs: ['git', 'npm'],
    files: () =>
      copyForEach({
        ...monorepo(6, 2),
        ...Object.fromEntries(
          range(6).flatMap((i) => ['README.md', 'index.test.js'].map((name) => [`packages/p${i}/${name}`, ''])),
        ),
        'build.js': READING_BUILD,
        'shared.json': '{}\n',
        'node_modules/library/index.js': '',
      }),
    setup(dir) {
      const stop = setUpEach(dir);
      try {
        mistakes = TOOLS.map((tool) => `${tool.label}: ${mistakesOf(tool, dir)}`);
      } finally {
        stop();
      }
    },
    commands: {},
    judge: () => mistakes.join('\n    '),
  },
];

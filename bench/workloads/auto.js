// `cache: auto`: what tracing costs, and how often a cached run is wrong or needless, beside turbo.

import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { lines, range, ratio } from '../parts.js';

const ROOT = path.join(import.meta.dirname, '../..');
const [TSC, TURBO] = ['tsc', 'turbo'].map((name) => path.join(ROOT, 'node_modules/.bin', name));
const json = (value) => JSON.stringify(value, null, 2);
const TURBO_RUN = [TURBO, 'run', 'build', '--concurrency=2', '--output-logs=errors-only'];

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
    'orch.yaml': 'defaults: { cache: auto }\nsteps:\n  build: { script: build, depends_on: ^build }\n',
    'turbo.json': json({ tasks: { build: { dependsOn: ['^build'], outputs: ['dist/**'] } } }),
    '.gitignore': lines(['dist', 'node_modules', '.turbo', '.orch', '.env.local']),
    ...Object.fromEntries(
      packages.map(({ name, dependsOn = [] }) => [
        `packages/${name}/package.json`,
        json({
          name,
          version: '1.0.0',
          scripts: { build: 'node ../../build.js' },
          dependencies: Object.fromEntries(dependsOn.map((other) => [other, '*'])),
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

function commit(dir) {
  const script = 'git init -q && git add -A && git -c user.name=bench -c user.email=bench@localhost commit -qm files';
  execFileSync('sh', ['-c', script], { cwd: dir });
}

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
const EDITS = [
  'echo edit >> packages/p1/src/0.js',
  'echo edit >> shared.json',
  `echo 'fs.appendFileSync("dist/index.js", "edit");' >> build.js`,
  'echo edit > packages/p2/optional.json',
  'echo edit > packages/p3/.env.local',
  'echo edit >> packages/p0/src/0.js',
  'echo edit >> node_modules/library/index.js',
  'echo "echo two" >> ../bin/compiler',
  'export MODE=edit',
  'rm packages/p4/src/1.js',
];

/** Gives the wrong results in the ten edits, and the builds after editing each README, and then each test. */
function mistakesOf(command, dir) {
  const copy = `${dir}-copy`;
  const build = `${command} > /dev/null 2>&1`;
  const sum = 'cat packages/*/dist/index.js | cksum';
  const script = [
    `cp -a ${dir} ${copy}; cd ${copy}; mkdir -p ../bin; printf '#!/bin/sh\\necho one\\n' > ../bin/compiler; chmod +x ../bin/compiler`,
    `PATH=$PWD/../bin:$PATH; wrong=0; ${build}; : > ../builds`,
    ...['README.md', 'index.test.js'].map((file) => `for p in packages/*; do echo edit >> $p/${file}; done; ${build}`),
    'needless=$(wc -c < ../builds)',
    ...EDITS.map(
      (edit) =>
        `${edit}; ${build}; cached=$(${sum}); for p in packages/*; do (cd $p; node ../../build.js); done; [ "$cached" = "$(${sum})" ] || wrong=$((wrong + 1))`,
    ),
    `echo "$wrong wrong in 10, $needless needless of 12"; rm -rf ${copy}`,
  ];
  return execFileSync('sh', ['-c', lines(script)], { encoding: 'utf8' }).trim();
}

const mistakes = {};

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
    files: (scale) => monorepo(100 * scale, 30),
    setup: commit,
    commands: { orch: ['orch', 'run', '-j', '2'], turbo: TURBO_RUN },
    judge: (t) => `${ratio(t.orch, t.turbo)} × turbo`,
  },
  {
    name: 'auto-first',
    title: 'the first build of 20 small packages, traced',
    needs: ['git', 'npm'],
    runs: 3,
    files: (scale) => monorepo(20 * scale, 5),
    setup: commit,
    commands: {
      orch: ['sh', '-c', `rm -rf .orch packages/*/dist; exec "${process.execPath}" "${ROOT}/dist/orch.js" run -j 2`],
      turbo: ['sh', '-c', `rm -rf .turbo packages/*/dist; exec ${TURBO_RUN.join(' ')}`],
    },
    judge: (t) => `${ratio(t.orch, t.turbo)} × turbo`,
  },
  {
    name: 'auto-edits',
    title: 'ten ordinary edits to six packages, and two that do not matter',
    needs: ['git', 'npm'],
    files: () => ({
      ...monorepo(6, 2),
      ...Object.fromEntries(
        range(6).flatMap((i) => ['README.md', 'index.test.js'].map((name) => [`packages/p${i}/${name}`, ''])),
      ),
      'build.js': READING_BUILD,
      'shared.json': '{}\n',
      'node_modules/library/index.js': '',
    }),
    setup(dir) {
      commit(dir);
      mistakes.orch = mistakesOf(`"${process.execPath}" "${ROOT}/dist/orch.js" run -j 2`, dir);
      mistakes.turbo = mistakesOf(TURBO_RUN.join(' '), dir);
    },
    commands: {},
    judge: () => `orch: ${mistakes.orch}; turbo: ${mistakes.turbo}`,
  },
];

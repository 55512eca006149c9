import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { lines, range, ratio } from '../parts.js';

const TURBO = path.join(import.meta.dirname, '../../node_modules/.bin/turbo');
const BUILD = 'mkdir -p dist && cat src/* > dist/index.js';

/** Each package depends on two earlier ones. `keys` are further keys of the build step. */
function workspace(count, { folder = '.', keys = '' } = {}) {
  const files = {
    'package.json': JSON.stringify({ name: 'root', packageManager: 'npm@10.0.0', workspaces: ['packages/*'] }),
    'orch.yaml': lines([
      'steps:',
      `  build: { script: build, depends_on: ^build${keys} }`,
      '  test: { script: test, depends_on: build }',
    ]),
  };
  for (const i of range(count)) {
    const dependencies = Object.fromEntries((i === 0 ? [] : [i >> 1, i >> 2]).map((other) => [`p${other}`, '^1.0.0']));
    const scripts = { build: BUILD, test: 'true' };
    files[`packages/p${i}/package.json`] = JSON.stringify({ name: `p${i}`, version: '1.0.0', dependencies, scripts });
    files[`packages/p${i}/src/index.js`] = `export const n = ${i};\n`;
  }
  return Object.fromEntries(Object.entries(files).map(([name, text]) => [path.join(folder, name), text]));
}

/** Each run starts with no outputs and an empty cache. */
const afresh = (command, ...args) => ['sh', '-c', `rm -rf .orch .turbo packages/*/dist && ${command}`, ...args];
const orchBuild = (file) =>
  afresh(`"$0" "$1" run ${file} build -j 2`, process.execPath, path.join(import.meta.dirname, '../../dist/orch.js'));

export default [
  {
    name: 'first-build',
    title: 'the first build of 20 small packages',
    needs: ['git', 'npm'],
    files: (scale) => ({
      ...workspace(Math.ceil(20 * scale), { keys: ', inputs: src, outputs: dist' }),
      'auto.yaml': lines(['defaults: { cache: auto }', 'steps:', '  build: { script: build, depends_on: ^build }']),
      'turbo.json': JSON.stringify({
        agentGuidance: false,
        tasks: { build: { dependsOn: ['^build'], outputs: ['dist/**'] } },
      }),
      '.gitignore': lines(['dist', '.turbo']),
    }),
    setup: (dir) => void execFileSync('git', ['init', '-q'], { cwd: dir }),
    commands: {
      orch: orchBuild('orch.yaml'),
      'orch, with cache: auto': orchBuild('auto.yaml'),
      turbo: afresh(
        'TURBO_TELEMETRY_DISABLED=1 TURBO_NO_UPDATE_NOTIFIER=1 npm_config_update_notifier=false "$0" run build --concurrency 2 --env-mode loose',
        TURBO,
      ),
    },
    judge: (t) =>
      `${ratio(t.orch, t.turbo)} × turbo, and ${ratio(t['orch, with cache: auto'], t.turbo)} × with cache: auto`,
  },
  {
    name: 'many-packages',
    title: 'orch plan on 1,000 packages, and on 100',
    files: (scale) => ({
      ...workspace(Math.ceil(1000 * scale), { folder: 'large' }),
      ...workspace(Math.ceil(100 * scale), { folder: 'small' }),
    }),
    commands: { '1,000': ['orch', 'plan', 'large/orch.yaml'], 100: ['orch', 'plan', 'small/orch.yaml'] },
    judge: (t) => `${ratio(t['1,000'], t[100])} × the time for ten times the packages`,
  },
];

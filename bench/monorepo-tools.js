// The tools that build an npm workspace, each with its shortest usual configuration, two jobs, and no telemetry or cloud.
// turbo is a devDependency. nx and vp (Vite+, whose runner is Vite Task) are taken from PATH.

import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { isInstalled, lines } from './parts.js';

const ROOT = path.join(import.meta.dirname, '..');
const shell = (script, cwd) => execFileSync('sh', ['-c', script], { cwd, encoding: 'utf8' }).trim();

/** nx runs only where the workspace has it installed. */
function linkNx(dir) {
  const program = fs.realpathSync(shell('command -v nx'));
  fs.mkdirSync(path.join(dir, 'node_modules'), { recursive: true });
  fs.symlinkSync(/^.*\/node_modules\/nx(?=\/)/.exec(program)[0], path.join(dir, 'node_modules/nx'));
}

function nx(hasDaemon) {
  // Otherwise it would keep its cache in the home folder, and its daemon would fetch the latest nx.
  const variables = `NX_CACHE_DIRECTORY=.nx/cache NX_WORKSPACE_DATA_DIRECTORY=.nx/workspace-data NX_USE_LOCAL=true`;
  const program = `${variables} NX_NO_CLOUD=true NX_DAEMON=${hasDaemon} npm_config_update_notifier=false nx`;
  return {
    label: hasDaemon ? 'nx with its daemon' : 'nx',
    needs: 'nx',
    files: {
      'nx.json': JSON.stringify({
        analytics: false,
        targetDefaults: { build: { dependsOn: ['^build'], cache: true } },
      }),
    },
    install: linkNx,
    build: `${program} run-many -t build --parallel=2`,
    forget: hasDaemon ? `${program} reset --only-cache` : 'rm -rf .nx',
    stop: hasDaemon ? `${program} daemon --stop` : undefined,
  };
}

/** `build` and `forget`, which empties the cache, are shell scripts. */
export const TOOLS = [
  {
    label: 'orch',
    files: { 'orch.yaml': 'defaults: { cache: auto }\nsteps:\n  build: { script: build, depends_on: ^build }\n' },
    build: `"${process.execPath}" "${ROOT}/dist/orch.js" run -j 2`,
    forget: 'rm -rf .orch',
  },
  {
    label: 'turbo',
    files: {
      'turbo.json': JSON.stringify({
        agentGuidance: false,
        tasks: { build: { dependsOn: ['^build'], outputs: ['dist/**'] } },
      }),
    },
    build:
      'TURBO_TELEMETRY_DISABLED=1 TURBO_NO_UPDATE_NOTIFIER=1 npm_config_update_notifier=false ' +
      `"${ROOT}/node_modules/.bin/turbo" run build --concurrency=2 --output-logs=errors-only`,
    forget: 'rm -rf .turbo',
  },
  nx(false),
  nx(true),
  {
    label: 'Vite Task',
    needs: 'vp',
    build: 'VP_NO_UPDATE_CHECK=1 vp run -r --cache --concurrency-limit 2 build',
    forget: 'rm -rf node_modules/.vite',
  },
]
  .filter(({ needs }) => !needs || isInstalled(needs))
  .map((tool) => ({ ...tool, folder: `${tool.label.replaceAll(' ', '-')}/repo` }));

/** Each tool gets a copy of the workspace, or one's restores would be edits to the others. */
export function copyForEach(workspace) {
  const ignored = lines(['dist', 'node_modules', '.orch', '.turbo', '.nx', '.env.local']);
  const copyFor = ({ folder, files }) =>
    Object.entries({ ...workspace, ...files, '.gitignore': ignored }).map(([name, text]) => [
      `${folder}/${name}`,
      text,
    ]);
  return Object.fromEntries(TOOLS.flatMap(copyFor));
}

/** Makes each copy a repository. Gives what stops the tools again. */
export function setUpEach(dir) {
  for (const { folder, install } of TOOLS) {
    const commit = 'git -c user.name=bench -c user.email=bench@localhost commit -qm files';
    shell(`git init -q && git add -A && ${commit}`, path.join(dir, folder));
    install?.(path.join(dir, folder));
  }
  return () => {
    for (const { folder, stop } of TOOLS) if (stop) shell(stop, path.join(dir, folder));
  };
}

// The command that runs a package's script as `npm run` would, without starting npm.

import { type Env, isFields } from '@orch/core';
import type { Manager } from './manager.js';
import type { Package } from './manifest.js';

/**
 * The shell works out every absolute path, from its working folder. The command is then the same in each checkout,
 * so it can be in a shared key, and can run on another machine.
 */
const SET_PATHS = [
  'orch_dir=${PWD%/} orch_bins=',
  'while :; do orch_bins=$orch_bins$orch_dir/node_modules/.bin:; [ -n "$orch_dir" ] || break; orch_dir=${orch_dir%/*}; done',
  'export PATH="$orch_bins$PATH" npm_package_json="$PWD/package.json" INIT_CWD="$PWD"',
].join('; ');

/** npm's settings and its own path, and the node-gyp that it brings along. */
const USES_MANAGER = /\bnpm_(execpath|node_execpath|config_\w+\b(?!=))|\bnode-gyp\b/;
/** Yarn gives its scripts a program named `run`. */
const USES_YARN_RUN = /(^|[;&|(])\s*(\w+=\S*\s+)*run\s/;

const EXPORTED_FIELDS = ['name', 'version', 'config', 'engines', 'bin'];

export interface ScriptCommand {
  argv: string[];
  env: Env;
  /** The text of each script that it runs. */
  scripts: string[];
}

/** It must run in the package's folder. `args` go to the script itself, not to its `pre` and `post`. */
export function packageScript(manager: Manager, from: Package, name: string, args: readonly string[]): ScriptCommand {
  const events = [`pre${name}`, name, `post${name}`].filter((event) => from.scripts.get(event) || event === name);
  const scripts = events.map((event) => from.scripts.get(event)!);
  const env: Record<string, string | null> = { npm_package_name: null, npm_package_version: null };
  for (const field of EXPORTED_FIELDS) addVariables(env, `npm_package_${field}`, from.fields[field]);

  const needsManager = (script: string): boolean =>
    USES_MANAGER.test(script) || (manager.isModernYarn && USES_YARN_RUN.test(script));
  if (manager.mustRunScripts || scripts.some(needsManager)) {
    // The scripts' text is not in this command, so the variable brings it into the step's key.
    const marked = { ...env, npm_lifecycle_script: scripts.join('\n') };
    return { argv: managerCommand(manager, name, args), env: marked, scripts };
  }
  const commands = events.map((event, at) => {
    const script = scripts[at]!;
    const line = event === name ? [script, ...args.map(quoted)].join(' ') : script;
    const variables = `npm_lifecycle_event=${quoted(event)} npm_lifecycle_script=${quoted(script)}`;
    return events.length === 1
      ? `export ${variables}; eval ${quoted(line)}`
      : `${variables} /bin/sh -c ${quoted(line)}`;
  });
  return { argv: ['/bin/sh', '-c', `${SET_PATHS}; ${commands.join(' && ')}`], env, scripts };
}

function managerCommand({ name: manager, isModernYarn }: Manager, name: string, args: readonly string[]): string[] {
  if (manager === 'npm') return ['npm', 'run', '--silent', name, '--', ...args];
  return [manager, ...(isModernYarn ? [] : ['--silent']), 'run', name, ...args];
}

function quoted(word: string): string {
  return /^[\w./:=,@%+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function addVariables(env: Record<string, string | null>, name: string, value: unknown): void {
  if (Array.isArray(value) || isFields(value)) {
    for (const [key, item] of Object.entries(value)) addVariables(env, `${name}_${key}`, item);
  } else if (value !== undefined && !/[=\0]/.test(name))
    env[name] = value === null || value === false ? '' : String(value);
}

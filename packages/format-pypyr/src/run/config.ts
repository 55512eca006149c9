// pypyr's configuration: its files, their order, and the environment variables that steer them.

import os from 'node:os';
import path from 'node:path';
import { didYouMean, type LoadHost } from '@orch/core';
import { statOf } from '@orch/files';
import { readData } from '../data/files.js';
import { PyError } from '../values/errors.js';
import { Dict, typeName, type Value } from '../values/model.js';
import { str } from '../values/repr.js';
import { isTrue } from './context.js';

type Env = LoadHost['env'];

function defaultsFor(env: Env) {
  return {
    default_backoff: 'fixed',
    default_cmd_encoding: env.PYPYR_CMD_ENCODING || null,
    default_encoding: env.PYPYR_ENCODING || null,
    default_failure_group: 'on_failure' as Value,
    default_group: 'steps',
    default_loader: 'pypyr.loaders.file',
    default_success_group: 'on_success' as Value,
    json_ascii: false as Value,
    json_indent: 2n as Value,
    log_config: null as Value,
    log_date_format: '%Y-%m-%d %H:%M:%S',
    log_detail_format: '%(asctime)s %(levelname)s:%(name)s:%(funcName)s: %(message)s',
    log_notify_format: '%(message)s',
    no_cache: isTrue(env.PYPYR_NO_CACHE) as Value,
    pipelines_subdir: 'pipelines',
    shortcuts: new Dict(),
    vars: new Dict(),
  };
}

const TEXT_SETTING = /^(default_(backoff|group|loader)|log_\w+_format|pipelines_subdir)$/;

export interface Config {
  settings: ReturnType<typeof defaultsFor>;
  /** The folder that pypyr started in. */
  cwd: string;
  skipped: boolean;
  loadedFiles: string[];
  pyproject: Value;
  /** Where the user's and the system's files would be. */
  places: { config_user: string; config_common: string[]; data_dir_user: string; data_dir_common: string[] };
}

export function configError(message: string): PyError {
  return new PyError('pypyr.errors.ConfigError', message);
}

export async function loadConfig(env: Env): Promise<Config> {
  const config: Config = {
    settings: defaultsFor(env),
    cwd: process.cwd(),
    skipped: isTrue(env.PYPYR_SKIP_INIT),
    loadedFiles: [],
    pyproject: null,
    places: placesFor(env),
  };
  if (config.skipped) return config;
  const read = async (file: string, format: 'yaml' | 'toml'): Promise<Value> =>
    statOf(file) ? readData(format, path.resolve(file), file, config.settings.default_encoding ?? undefined) : null;

  const { PYPYR_CONFIG_GLOBAL: global, PYPYR_CONFIG_LOCAL: local = 'pypyr-config.yaml' } = env;
  if (global && !statOf(global)) throw configError(`Could not open config file at ${global}.`);
  const { config_common, config_user } = config.places;
  for (const file of global ? [global] : [...config_common.toReversed(), config_user]) {
    apply(config, file, await read(file, 'yaml'));
  }
  config.pyproject = await read('pyproject.toml', 'toml');
  const tools = config.pyproject instanceof Dict && config.pyproject.get('tool');
  apply(config, 'pyproject.toml', (tools instanceof Dict && tools.get('pypyr')) || null);
  apply(config, local, await read(local, 'yaml'));
  return config;
}

function placesFor(env: Env): Config['places'] {
  const home = env.HOME ?? os.homedir();
  const system = process.platform === 'darwin' ? '/Library/Application Support' : undefined;
  const folders = (list: string | undefined, fallback: string): string[] =>
    (list?.trim() || fallback)
      .split(':')
      .filter(Boolean)
      .map((folder) => path.join(folder, 'pypyr'));
  const files = (list: string | undefined, fallback: string): string[] =>
    env.PYPYR_CONFIG_GLOBAL ? [env.PYPYR_CONFIG_GLOBAL] : folders(list, fallback).map((at) => `${at}/config.yaml`);
  return {
    config_user: files(env.XDG_CONFIG_HOME, `${home}/.config`)[0] ?? '',
    config_common: files(env.XDG_CONFIG_DIRS, system ?? '/etc/xdg'),
    data_dir_user: folders(env.XDG_DATA_HOME, `${home}/.local/share`)[0] ?? '',
    data_dir_common: folders(env.XDG_DATA_DIRS, system ?? '/usr/local/share:/usr/share'),
  };
}

function apply(config: Config, file: string, given: Value): void {
  if (given === null) return;
  if (!(given instanceof Dict)) throw configError(`${file} must hold a mapping, not ${typeName(given)}.`);
  const settings: Record<string, Value> = config.settings;
  for (const [key, value] of given) {
    const name = str(key);
    if (!Object.hasOwn(settings, name)) {
      const hint = didYouMean(name, Object.keys(settings));
      throw configError(`${file} has the unknown setting "${name}"${hint ? `; ${hint}` : '.'}`);
    }
    const old = settings[name];
    const isMerged = name === 'vars' || name === 'shortcuts';
    const wanted = isMerged ? 'dict' : TEXT_SETTING.test(name) || (name.endsWith('encoding') && value) ? 'str' : '';
    if (wanted && typeName(value) !== wanted) throw configError(`${name} in ${file} must be a ${wanted}.`);
    settings[name] = isMerged ? new Dict([...(old as Dict), ...(value as Dict)]) : value;
  }
  if (given.size > 0) config.loadedFiles.push(file);
}

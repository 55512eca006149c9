// Which package manager a workspace belongs to, and those of its settings that decide what orch does.

import path from 'node:path';
import { type Fields, InvalidInput, isFields, type LoadHost } from '@orch/core';
import { displayPath, readIfThere, statOf } from '@orch/files';
import { asText, readSource } from '@orch/source';
import type { Package } from './manifest.js';

export const PNPM_FILE = 'pnpm-workspace.yaml';

export interface Manager {
  name: 'npm' | 'pnpm' | 'yarn';
  /** Yarn 2 or later. */
  isModernYarn: boolean;
  /** Those of the packages' folders. Undefined if the root is the only package. */
  patterns: string[] | undefined;
  /** Whether a plain range, without `workspace:`, is met by a package of the workspace. */
  linksRanges: boolean;
  /** Whether scripts get something that only the manager itself can give them. */
  mustRunScripts: boolean;
  /** What `catalog:name` stands for, by name and then by package. */
  catalogs: Fields;
  /** What the root asks for in place of what the packages do, by name. */
  overrides: Fields;
}

/** Rejects with InvalidInput. */
export async function managerOf(root: Package, host: Pick<LoadHost, 'remember'>): Promise<Manager> {
  const at = (name: string): string => path.join(path.dirname(root.file), name);
  const text = (name: string): string => readIfThere(at(name))?.toString() ?? '';
  const [, declared, major] = /^(npm|pnpm|yarn)@(\d+)/.exec(String(root.fields.packageManager)) ?? [];
  const has = (...names: string[]): boolean => names.some((name) => statOf(at(name)));
  const found = has(PNPM_FILE, 'pnpm-lock.yaml') ? 'pnpm' : has('yarn.lock', '.yarnrc.yml') ? 'yarn' : 'npm';
  const name = (declared as Manager['name'] | undefined) ?? found;
  const npmrc = text('.npmrc');
  const common = {
    name,
    isModernYarn: false,
    patterns: patternsOf(root),
    linksRanges: true,
    mustRunScripts: /^\s*(script-shell|node-options)\s*=/m.test(npmrc),
    catalogs: {},
    overrides: { ...fieldsOf(root.fields.resolutions), ...fieldsOf(fieldsOf(root.fields.pnpm).overrides) },
  };
  if (name === 'yarn') {
    return {
      ...common,
      isModernYarn: major ? Number(major) >= 2 : has('.yarnrc.yml'),
      linksRanges: !/^enableTransparentWorkspaces:\s*false/m.test(text('.yarnrc.yml')),
      mustRunScripts: has('.pnp.cjs', '.pnp.js'),
    };
  }
  if (!has(PNPM_FILE) || (name === 'npm' && common.patterns)) return common;

  const settings = await readPnpmSettings(at(PNPM_FILE), host);
  const linking = settings.linkWorkspacePackages ?? /^\s*link-workspace-packages\s*=\s*(\w+)/m.exec(npmrc)?.[1];
  // pnpm 9 stopped linking plain ranges. Where its version is unknown, an edge too many does less harm.
  const version = major ?? /^lockfileVersion: '?(\d+)/.exec(text('pnpm-lock.yaml'))?.[1];
  return {
    ...common,
    patterns: checked(settings.packages, at(PNPM_FILE), 'packages') ?? common.patterns,
    linksRanges: linking === undefined ? !(Number(version) >= 9) : linking !== 'false',
    mustRunScripts: common.mustRunScripts || Boolean(settings.scriptShell ?? settings.nodeOptions) || has('.pnp.cjs'),
    catalogs: { default: settings.catalog, ...fieldsOf(settings.catalogs) },
    overrides: { ...common.overrides, ...fieldsOf(settings.overrides) },
  };
}

function fieldsOf(value: unknown): Fields {
  return isFields(value) ? value : {};
}

/** Throws InvalidInput. */
export function patternsOf({ fields: { workspaces }, file }: Package): string[] | undefined {
  return checked(isFields(workspaces) ? workspaces.packages : workspaces, file, 'workspaces');
}

function checked(patterns: unknown, file: string, key: string): string[] | undefined {
  if (patterns === undefined || patterns === null) return undefined;
  if (Array.isArray(patterns) && patterns.every((pattern) => typeof pattern === 'string'))
    return patterns.length > 0 ? patterns : undefined;
  throw new InvalidInput(`${displayPath(file)}: "${key}" must be a list of folder patterns, such as ["packages/*"]`);
}

async function readPnpmSettings(file: string, host: Pick<LoadHost, 'remember'>): Promise<Fields> {
  const source = readSource(file, 'workspace file');
  return host.remember('pnpm', source.text, async () => {
    const { value, problems } = (await import('@orch/source/yaml')).parseYaml(source);
    if (problems.length > 0) throw new InvalidInput(problems);
    if (value !== null && !(value instanceof Map)) throw new InvalidInput(`${displayPath(file)} must hold a map`);
    return (asText(value) ?? {}) as Fields;
  });
}

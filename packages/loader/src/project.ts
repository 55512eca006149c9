// What the files around a source say about it: its kind of module, its settings, and where its imports may be.

import fs from 'node:fs';
import path from 'node:path';
import { foldersUpFrom, readIfThere } from '@orch/files';
import { isInstalled } from './code.js';

export const EXTENSIONS = ['.ts', '.tsx', '.js', '.jsx', '.mts', '.mjs', '.cts', '.cjs', '.json', '.node'];

export const isTypeScript = (file: string): boolean => /\.[cm]?tsx?$/.test(file);
export const isDeclaration = (file: string): boolean => /\.d\.[cm]?ts$/.test(file);
const textOf = (file: string): string => readIfThere(file)?.toString() ?? '';

export function nearest(name: string, file: string): string | undefined {
  return foldersUpFrom(path.dirname(file))
    .map((folder) => path.join(folder, name))
    .find((candidate) => fs.existsSync(candidate));
}

/** Whether Node itself would take the file for an ES module. */
export function isDeclaredModule(file: string): boolean {
  if (/\.(m[jt]s|c[jt]s|json|node)$/.test(file)) return /\.m[jt]s$/.test(file);
  try {
    const text = textOf(nearest('package.json', file) ?? '').replace(/^\uFEFF/, '');
    return (JSON.parse(text || '{}') as { type?: string }).type === 'module';
  } catch {
    return false;
  }
}

export function isCommonTypeScript(file: string): boolean {
  return isTypeScript(file) && !isDeclaredModule(file);
}

/** The TypeScript files that a JavaScript file may have been compiled from. */
function twinsOf(file: string): string[] {
  if (!/\.[cm]?jsx?$/.test(file)) return [];
  const twin = file.replace(/jsx?$/, 'ts');
  return twin.endsWith('.ts') ? [twin, `${twin}x`] : [twin];
}

/** To TypeScript `./x.js` means x.ts, even where an old build has left an x.js. */
export function preferSource(file: string, from: string): string {
  if (!isTypeScript(from) || isInstalled(file)) return file;
  return twinsOf(file).find((twin) => fs.existsSync(twin)) ?? file;
}

/** A tsconfig file and the local ones that it extends, nearest first. */
export function withBases(config: string): Set<string> {
  const configs = new Set([config]);
  for (const file of configs) {
    const extended = /"extends"\s*:\s*(\[[^\]]*|"[^"]*")/.exec(textOf(file))?.[1] ?? '';
    for (const [, base] of extended.matchAll(/"(\.[^"]*)"/g)) {
      configs.add(path.resolve(path.dirname(file), base!.endsWith('.json') ? base! : `${base}.json`));
    }
  }
  return configs;
}

/** Files, present or not, that have a say in how the sources are compiled or which of them an import means. */
export function settingsOf(sources: string[]): Set<string> {
  const settings = new Set<string>();
  for (const folder of new Set(sources.flatMap((file) => foldersUpFrom(path.dirname(file))))) {
    settings.add(path.join(folder, 'package.json'));
    for (const config of withBases(path.join(folder, 'tsconfig.json'))) settings.add(config);
  }
  for (const file of sources) {
    const stem = file.replace(/(\/index)?\.\w+$/, '');
    for (const rival of [`${stem}.ts`, `${stem}.js`, ...twinsOf(file)]) settings.add(rival);
  }
  return settings;
}

/** Files whose arrival could give a meaning to an import that has none. One too many does no harm. */
export function candidatesFor(specifier: string, from: string): string[] {
  const folder = path.dirname(from);
  if (/^[./]/.test(specifier)) return spellingsOf(path.resolve(folder, specifier));
  const name = /^(@[^/]+\/)?[^/]*/.exec(specifier)![0];
  const installs = foldersUpFrom(folder).map((above) => path.join(above, 'node_modules', name, 'package.json'));
  return [...installs, ...aliasesOf(specifier, from).flatMap(spellingsOf)];
}

function spellingsOf(base: string): string[] {
  const completed = EXTENSIONS.flatMap((extension) => [base + extension, path.join(base, `index${extension}`)]);
  return [base, ...twinsOf(base), ...completed];
}

/** Where tsconfig's `baseUrl` and `paths` may lead. */
function aliasesOf(specifier: string, from: string): string[] {
  const config = nearest('tsconfig.json', from);
  return [...(config ? withBases(config) : [])].flatMap((file) => {
    const text = textOf(file);
    const targets = [specifier];
    for (const [, prefix, list] of text.matchAll(/"([^"*]*)\*?"\s*:\s*\[([^\]]*)\]/g)) {
      if (!specifier.startsWith(prefix!)) continue;
      const rest = specifier.slice(prefix!.length);
      for (const [, target] of list!.matchAll(/"([^"]*)"/g)) targets.push(target!.split('*').join(rest));
    }
    const baseUrl = /"baseUrl"\s*:\s*"([^"]*)"/.exec(text)?.[1] ?? '.';
    return targets.map((target) => path.resolve(path.dirname(file), baseUrl, target));
  });
}

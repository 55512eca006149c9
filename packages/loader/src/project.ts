// What the files around a source say about it: its kind of module, its settings, and where its imports may be.

import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { foldersUpFrom, readIfThere, realPathOf, statOf } from '@orch/files';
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

/** A tsconfig file and those that it extends, nearest first. Some may be absent. */
export function withBases(config: string): Set<string> {
  const configs = new Set([config]);
  const read = new Set<string>();
  for (const file of configs) {
    const real = realPathOf(file);
    if (read.has(real)) continue;
    read.add(real);
    for (const [, extended] of textOf(file).matchAll(/"extends"\s*:\s*(\[[^\]]*|"[^"]*")/g)) {
      for (const [, base] of extended!.matchAll(/"([^"]+)"/g))
        for (const each of basesFor(base!, real)) configs.add(each);
    }
  }
  return configs;
}

function basesFor(base: string, from: string): string[] {
  const filesAt = (stem: string): string[] => {
    if (stem.endsWith('.json') || statOf(stem)?.isFile()) return [stem];
    return [`${stem}.json`, path.join(stem, 'tsconfig.json')];
  };
  if (/^[./]/.test(base)) return filesAt(path.resolve(path.dirname(from), base));
  const places = installsOf(base, from);
  const folder = places.find((place) => statOf(place));
  if (!folder) return places.map((place) => path.join(place, 'package.json'));
  const manifest = path.join(folder, 'package.json');
  const named = /"tsconfig"\s*:\s*"([^"]+)"/.exec(textOf(manifest))?.[1];
  const direct = filesAt(path.join(folder, base.slice(packageNameOf(base).length)));
  const found = [...direct, ...(named ? [path.join(folder, named)] : [])];
  return [manifest, ...found, ...(found.some((file) => statOf(file)) ? [] : exported(base, from))];
}

/** Where a package's `exports` lead. */
function exported(specifier: string, from: string): string[] {
  try {
    return [createRequire(from).resolve(specifier)];
  } catch {
    return [];
  }
}

const packageNameOf = (specifier: string): string => /^(@[^/]+\/)?[^/]*/.exec(specifier)![0];

/** The folders in which the package that a specifier names is looked for, in order. */
export function installsOf(specifier: string, from: string, nodePaths: readonly string[] = []): string[] {
  const roots = foldersUpFrom(path.dirname(from)).map((folder) => path.join(folder, 'node_modules'));
  return [...roots, ...nodePaths].map((root) => path.join(root, packageNameOf(specifier)));
}

/** Files, present or not, that have a say in how the sources are compiled or which of them an import means. */
export function settingsOf(sources: string[]): Set<string> {
  const settings = new Set<string>();
  for (const folder of new Set(sources.flatMap((file) => foldersUpFrom(path.dirname(file))))) {
    settings.add(path.join(folder, 'package.json'));
    for (const name of ['tsconfig.json', 'jsconfig.json'])
      for (const config of withBases(path.join(folder, name))) settings.add(config);
  }
  for (const file of sources) {
    const stem = file.replace(/(\/index)?\.\w+$/, '');
    for (const rival of [`${stem}.ts`, `${stem}.js`, ...twinsOf(file)]) settings.add(rival);
  }
  return settings;
}

/** Files whose arrival could give a meaning to an import that has none. One too many does no harm. */
export function candidatesFor(specifier: string, from: string): string[] {
  if (/^[./]/.test(specifier)) return spellingsOf(path.resolve(path.dirname(from), specifier));
  const installs = installsOf(specifier, from).map((folder) => path.join(folder, 'package.json'));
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

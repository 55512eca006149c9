// Compiles a module and its local imports into one output for each source. One bundle for each entry would give
// two steps two copies of a module that they share.

import { isBuiltin } from 'node:module';
import path from 'node:path';
import { InvalidInput } from '@orch/core';
import { digest, displayPath, foldersUpFrom, type Hasher, readIfThere } from '@orch/files';
import { type Code, isInstalled, SCRIPT_FILE } from './code.js';
import { exportsOf, link, type Unit } from './link.js';
import { type Resolve, withResolver } from './resolver.js';
import { nearestPackage, type Translated, translate } from './translate.js';

interface Options {
  folder: string;
  libraryFile: string;
  build: string;
  hasher: Hasher;
}

export async function compile(entry: string, options: Options): Promise<{ code: Code; outputs: Map<string, string> }> {
  const units = await withResolver((resolve) => collect(entry, resolve, options));
  const installed = [...units.values()]
    .flatMap((unit) => [...unit.targets.values()])
    .filter((file) => !units.has(file));
  const packages = [...new Set(installed)].filter((file) => file !== options.libraryFile);
  const watched: Code['watched'] = {};
  const files: Code['files'] = {};
  for (const file of [...settingsOf([...units.keys()]), ...packages.flatMap((file) => nearestPackage(file) ?? [])]) {
    const hash = options.hasher.hashSync(file) ?? null;
    watched[file] = hash;
    if (hash && !file.endsWith('/package.json') && file.endsWith('.json')) files[file] = hash;
  }
  for (const unit of units.values()) files[unit.file] = watched[unit.file] = unit.digest;

  for (const unit of units.values()) {
    const extension = { module: 'mjs', commonjs: 'cjs', json: 'json' }[unit.kind];
    unit.output = path.join(options.folder, `${closureDigest(unit, units, options.build)}.${extension}`);
  }
  const outputs = new Map<string, string>();
  for (const unit of units.values()) link(unit, units, outputs);
  const root = units.get(entry)!;
  const needs = [...outputs.keys(), ...packages];
  const usesPackages = packages.length > 0 || [...units.values()].some((unit) => /\brequire\b/.test(unit.source));
  return {
    code: { entry: root.output, files, usesPackages, exports: exportsOf(root, units), watched, needs },
    outputs,
  };
}

/** The exports of a module whose imports cannot be compiled yet, or its own faults. */
export async function inspectAlone(file: string, folder: string): Promise<string[] | undefined | InvalidInput> {
  try {
    return exportsOf({ ...(await translate(file, folder)), targets: new Map(), output: '' }, new Map());
  } catch (error) {
    if (error instanceof InvalidInput) return error;
    throw error;
  }
}

async function collect(entry: string, resolve: Resolve, options: Options): Promise<Map<string, Unit>> {
  const units = new Map<string, Unit>();
  const read = async (file: string): Promise<Unit> => {
    const unit: Unit = { ...(await translate(file, options.folder)), targets: new Map(), output: '' };
    for (const { n: specifier, d: dynamicAt } of unit.imports) {
      if (specifier === undefined || dynamicAt !== -1 || isBuiltin(specifier) || specifier.startsWith('data:'))
        continue;
      const target = specifier === 'orch' ? options.libraryFile : await resolve(specifier, file, 'import');
      if (!target) throw importError(unit, specifier, `cannot find "${specifier}"`);
      if (!SCRIPT_FILE.test(target) && !/\.(json|node)$/.test(target)) {
        throw importError(unit, specifier, `"${specifier}" is not code or JSON, so it cannot be imported`);
      }
      unit.targets.set(specifier, target);
    }
    return unit;
  };
  for (let wave = [entry]; wave.length > 0; ) {
    const found = await Promise.all(wave.map(read));
    for (const unit of found) units.set(unit.file, unit);
    const targets = new Set(found.flatMap((unit) => [...unit.targets.values()]));
    wave = [...targets].filter((file) => !units.has(file) && !isInstalled(file) && file !== options.libraryFile);
  }
  return units;
}

function importError({ file, source }: Translated, specifier: string, message: string): InvalidInput {
  const lines = source.split(/\r?\n/);
  const columnIn = (line: string): number => Math.max(line.indexOf(`'${specifier}'`), line.indexOf(`"${specifier}"`));
  const index = lines.findIndex((line) => columnIn(line) >= 0);
  if (index < 0) return new InvalidInput(`${displayPath(file)}: ${message}`);
  const line = lines[index]!;
  const position = { line: index + 1, column: columnIn(line) + 1, length: specifier.length + 2 };
  return new InvalidInput([{ message, location: { file: displayPath(file), source: line, ...position } }]);
}

/** Files, present or not, that have a say in how the sources are compiled or which of them an import means. */
function settingsOf(sources: string[]): Set<string> {
  const settings = new Set<string>();
  for (const folder of new Set(sources.flatMap((file) => foldersUpFrom(path.dirname(file))))) {
    for (const name of ['package.json', 'tsconfig.json']) settings.add(path.join(folder, name));
  }
  for (const file of settings) {
    const extended = /"extends"\s*:\s*(\[[^\]]*|"[^"]*")/.exec(readIfThere(file)?.toString() ?? '')?.[1] ?? '';
    for (const [, base] of extended.matchAll(/"(\.[^"]*)"/g)) {
      settings.add(path.resolve(path.dirname(file), base!.endsWith('.json') ? base! : `${base}.json`));
    }
  }
  for (const file of sources) {
    const stem = file.replace(/(\/index)?\.\w+$/, '');
    for (const extension of ['.ts', '.js']) settings.add(stem + extension);
  }
  return settings;
}

/** An output names its imports' outputs, so its own name has to change with any of them. */
function closureDigest(start: Unit, units: Map<string, Unit>, build: string): string {
  const reached = new Set([start]);
  for (const unit of reached) {
    unit.identity ??= digest(
      [unit.file, unit.kind, unit.declaredModule, unit.code, ...unit.targets.values()].join('\0'),
    );
    for (const target of unit.targets.values()) if (units.has(target)) reached.add(units.get(target)!);
  }
  return digest(build + [...reached].map((unit) => unit.identity).join());
}

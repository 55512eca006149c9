// Compiles a module and its local imports into one output for each source. One bundle for each entry would give
// two steps two copies of a module that they share.

import { isBuiltin } from 'node:module';
import path from 'node:path';
import { InvalidInput } from '@orch/core';
import { digest, displayPath, type Hasher, realPathOf } from '@orch/files';
import { type Code, isInstalled, SCRIPT_FILE } from './code.js';
import { exportsOf, link, missingImport, settleKinds, type Unit } from './link.js';
import { candidatesFor, isTypeScript, nearest, settingsOf } from './project.js';
import type { Resolution } from './resolution.js';
import { type Resolve, withResolver } from './resolver.js';
import { routeOf } from './routes.js';
import { type Translated, translate } from './translate.js';

interface Options {
  folder: string;
  libraryFile: string;
  build: string;
  hasher: Hasher;
  resolution: Resolution;
  /** Gets the files that could mend a module that does not compile. */
  watched: Set<string>;
}

export async function compile(entry: string, options: Options): Promise<{ code: Code; outputs: Map<string, string> }> {
  const units = await withResolver(options.resolution, (resolve) => collect(entry, resolve, options));
  for (const unit of units.values()) {
    const { specifier, name } = missingImport(unit, units) ?? {};
    if (specifier) throw importError(unit, specifier, `"${specifier}" does not export "${name}"`);
  }
  const installed = [...units.values()]
    .flatMap((unit) => [...unit.targets.values()])
    .filter((file) => !units.has(file));
  const packages = [...new Set(installed)].filter((file) => file !== options.libraryFile);
  const watched: Code['watched'] = {};
  const files: Code['files'] = {};
  const lacks = [...units.values()].flatMap((unit) => unit.lacks);
  const routes = [...units.values()].flatMap(({ file, targets }) =>
    [...targets].map(([specifier, target]) => routeOf(specifier, file, target, options.resolution)),
  );
  const manifests = [
    ...packages.flatMap((file) => nearest('package.json', file) ?? []),
    ...routes.flatMap((route) => route.manifests),
    // Under Yarn's Plug'n'Play, this file takes the place of node_modules.
    ...(process.versions.pnp ? [nearest('.pnp.cjs', entry) ?? []].flat() : []),
  ];
  for (const file of [...settingsOf([...units.keys()]), ...manifests, ...lacks]) {
    const hash = options.hasher.hashSync(file) ?? null;
    watched[file] = hash;
    if (hash && !file.endsWith('/package.json') && file.endsWith('.json')) files[file] = hash;
  }
  for (const unit of units.values()) files[unit.file] = watched[unit.file] = unit.digest;

  settleKinds(units);
  for (const unit of units.values()) {
    const extension = { module: 'mjs', commonjs: 'cjs', json: 'json' }[unit.kind];
    unit.output = path.join(options.folder, `${closureDigest(unit, units, options.build)}.${extension}`);
  }
  const outputs = new Map<string, string>();
  await Promise.all([...units.values()].map((unit) => link(unit, units, outputs)));
  const root = units.get(entry)!;
  const reliedOn = [...packages, ...routes.flatMap((route) => route.links)];
  const usesPackages = packages.length > 0 || [...units.values()].some(mayLoadPackage);
  const code: Code = { entry: root.output, files, usesPackages, exports: exportsOf(root, units), watched };
  code.outputs = Object.fromEntries([...outputs].map(([file, text]) => [file, digest(text)]));
  code.realPaths = Object.fromEntries(reliedOn.map((file) => [file, realPathOf(file)]));
  if (lacks.length > 0) code.provisional = true;
  return { code, outputs };
}

function mayLoadPackage({ source, imports }: Unit): boolean {
  return /\brequire\b/.test(source) || imports.some(({ n = '', d }) => d >= 0 && !n.startsWith('.') && !isBuiltin(n));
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
    options.watched.add(file);
    const unit: Unit = { ...(await translate(file, options.folder)), targets: new Map(), output: '' };
    for (const { n: specifier, d: dynamicAt } of unit.imports) {
      if (specifier === undefined || dynamicAt !== -1 || isBuiltin(specifier) || specifier.startsWith('data:'))
        continue;
      let target = specifier === 'orch' ? options.libraryFile : await resolve(specifier, file, 'import');
      if (!target) {
        unit.lacks.push(...candidatesFor(specifier, file));
        for (const mend of [...unit.lacks, ...settingsOf([file])]) options.watched.add(mend);
        target = await declarationsFor(specifier, file, resolve);
      }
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

/** tsc accepts an import that has types and no code. */
async function declarationsFor(specifier: string, from: string, resolve: Resolve): Promise<string | undefined> {
  if (!isTypeScript(from)) return undefined;
  const stem = specifier.replace(/\.js$/, '');
  return (await resolve(`${stem}.d.ts`, from, 'import')) ?? (await resolve(`${stem}/index.d.ts`, from, 'import'));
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

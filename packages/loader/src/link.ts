// Points a translated module's imports at the files that Node is to load.

import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { digest } from '@orch/files';
import { RUNTIME_SYMBOL } from './code.js';
import { isDeclaredModule, type Translated } from './translate.js';

export interface Unit extends Translated {
  /** The file that each imported specifier means. */
  targets: Map<string, string>;
  output: string;
  identity?: string;
}

const STAR = /^export\s*\*\s*from/;
const BRACES = /\{([^}]*)\}/;
const runtimeFor = (file: string): string => `globalThis[Symbol.for("${RUNTIME_SYMBOL}")](${JSON.stringify(file)})`;
const importedName = (item: string): string => item.trim().split(/\s+as\s+/)[0]!;

/** Undefined where only running the module would tell. */
export function exportsOf(unit: Unit, units: Map<string, Unit>, seen = new Set<Unit>()): string[] | undefined {
  if (unit.kind !== 'module') return undefined;
  const names = unit.exports.map(({ n }) => n);
  seen.add(unit);
  for (const { n, ss, se } of unit.imports) {
    if (!STAR.test(unit.code.slice(ss, se))) continue;
    const target = units.get(unit.targets.get(n ?? '') ?? '');
    if (target && seen.has(target)) continue;
    const more = target && exportsOf(target, units, seen);
    if (!more) return undefined;
    names.push(...more.filter((name) => name !== 'default'));
  }
  return names;
}

/** Adds the unit's output, and any adapters that it needs, to `outputs`. Lines stay where they are. */
export function link(unit: Unit, units: Map<string, Unit>, outputs: Map<string, string>): void {
  let { code } = unit;
  for (const { n, s, ss, se, d } of unit.imports.toSorted((a, b) => b.ss - a.ss)) {
    const file = unit.targets.get(n ?? '');
    if (d >= 0) code = `${code.slice(0, ss)}__orch.import${code.slice(d)}`;
    if (d !== -1 || !file) continue;
    const statement = relink(code.slice(ss, s - 1), file, unit, units, outputs);
    const lost = code.slice(ss, se).split('\n').length - statement.split('\n').length;
    code = code.slice(0, ss) + statement + '\n'.repeat(Math.max(0, lost)) + code.slice(se);
  }
  let prelude = unit.kind === 'json' ? '' : `const __orch = ${runtimeFor(unit.file)};`;
  if (unit.kind === 'commonjs')
    prelude = `${/^\s*"use strict"/.test(code) ? '"use strict";' : ''}${prelude}require = __orch.require;`;
  // What TypeScript's `import x = require()` becomes.
  else if (unit.kind === 'module' && /\bimport\s+\w+\s*=\s*require\(/.test(unit.source))
    prelude += 'const { require } = __orch;';
  outputs.set(unit.output, prelude + code);
}

/** `head` is the statement up to its specifier. */
function relink(
  head: string,
  file: string,
  unit: Unit,
  units: Map<string, Unit>,
  outputs: Map<string, string>,
): string {
  const local = units.get(file);
  const target = local?.output ?? file;
  const quoted = (destination: string): string => JSON.stringify(pathToFileURL(destination).href);
  const items = (BRACES.exec(head)?.[1] ?? '').split(',').filter((item) => item.trim());

  if (STAR.test(head) || (local ? local.kind === 'module' : isDeclaredModule(file))) {
    // tsc drops a type from `export { Type } from`, which a compiler that sees one file at a time cannot.
    const real = local && head.startsWith('export') && /\.[cm]?tsx?$/.test(unit.file) && exportsOf(local, units);
    const kept = real ? items.filter((item) => real.includes(importedName(item))) : items;
    return (kept.length < items.length ? head.replace(BRACES, () => `{${kept.join(',')}}`) : head) + quoted(target);
  }

  // Node offers only those names of a CommonJS module that it can find in the text. An adapter offers any.
  const names = [...new Set(items.map(importedName))].filter((name) => name !== 'default');
  const unwraps = !unit.declaredModule && !file.endsWith('.json');
  const adapter = [
    `const all = ${runtimeFor(unit.file)}.load(${JSON.stringify(target)});`,
    `const main = ${unwraps ? 'all?.__esModule ? all.default : all' : 'all'};`,
    `const space = ${head.includes('*') ? '{ ...all, default: main }' : 'all'};`,
    'export { main as default, space as __orchNamespace };',
    ...names.map(
      (name, i) => `const v${i} = all[${/^"/.test(name) ? name : `"${name}"`}]; export { v${i} as ${name} };`,
    ),
  ].join('\n');
  const adapterFile = path.join(path.dirname(unit.output), `${digest(adapter)}.mjs`);
  outputs.set(adapterFile, adapter);
  return head.replace(/\*\s*as\s+(\S+)/, '{ __orchNamespace as $1 }') + quoted(adapterFile);
}

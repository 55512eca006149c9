// Points a translated module's imports at the files that Node is to load.

import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { digest } from '@orch/files';
import { transform } from 'esbuild';
import { RUNTIME_SYMBOL } from './code.js';
import { isDeclaredModule, isTypeScript } from './project.js';
import type { Translated } from './translate.js';

export interface Unit extends Translated {
  /** The file that each imported specifier means. */
  targets: Map<string, string>;
  output: string;
  identity?: string;
}

const STAR = /^export\s*\*\s*from/;
const BRACES = /\{([^}]*)\}/;
/** In the helper with which esbuild defines a module's exports. */
const EXPORT_GETTER = '__defProp(target, name, { get: all[name], enumerable: true });';
const unquoted = (name: string): string => name.replace(/^"|"$/g, '');
const RUNTIME = `globalThis[Symbol.for("${RUNTIME_SYMBOL}")]`;
const quotedUrl = (file: string): string => JSON.stringify(pathToFileURL(file).href);

/** One of the names between a statement's braces. */
interface Item {
  name: string;
  alias: string;
}

/** Undefined where only running the module would tell. */
export function exportsOf(unit: Unit, units: Map<string, Unit>, seen = new Set<Unit>()): string[] | undefined {
  if (unit.syntax !== 'module') return undefined;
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

/**
 * TypeScript in a CommonJS project becomes CommonJS, as under tsc, unless it imports an ES module, which may await.
 * That depends on a file's own imports alone, so every step that shares the file gets the same output.
 */
export function settleKinds(units: Map<string, Unit>): void {
  const isModule = (file: string): boolean =>
    units.has(file) ? units.get(file)!.kind === 'module' : isDeclaredModule(file);
  for (let changed = true; changed; ) {
    changed = false;
    for (const unit of units.values()) {
      if (unit.syntax !== 'module' || unit.kind === 'module' || ![...unit.targets.values()].some(isModule)) continue;
      unit.kind = 'module';
      changed = true;
    }
  }
}

/** Adds the unit's output, and any adapters that it needs, to `outputs`. Lines stay where they are. */
export async function link(unit: Unit, units: Map<string, Unit>, outputs: Map<string, string>): Promise<void> {
  let { code } = unit;
  for (const { n, s, ss, se, d } of unit.imports.toSorted((a, b) => b.ss - a.ss)) {
    const file = unit.targets.get(n ?? '');
    if (d >= 0) code = `${code.slice(0, ss)}__orch.import${code.slice(d)}`;
    if (d !== -1 || !file) continue;
    const head = code.slice(ss, s - 1);
    const statement =
      unit.kind === 'module' ? relink(head, file, unit, units, outputs) : head + placeholderFor(file, units);
    const lost = code.slice(ss, se).split('\n').length - statement.split('\n').length;
    code = code.slice(0, ss) + statement + '\n'.repeat(Math.max(0, lost)) + code.slice(se);
  }
  outputs.set(unit.output, unit.kind === 'json' ? code : await withPrelude(code, unit, units));
}

async function withPrelude(code: string, unit: Unit, units: Map<string, Unit>): Promise<string> {
  const { file, source, syntax, kind, declaredModule } = unit;
  const module = kind === 'commonjs' ? ', module' : '';
  const prelude = `const __orch = ${RUNTIME}(${JSON.stringify(file)}, ${declaredModule}${module});`;
  if (syntax === 'commonjs') {
    const strict = /^\s*"use strict"/.test(code) ? '"use strict";' : '';
    return `${strict}${prelude}({ require, module } = __orch);${code}`;
  }
  // What TypeScript's `import x = require()` becomes.
  const body = /\bimport\s+\w+\s*=\s*require\(/.test(source) ? `const { require } = __orch;${code}` : code;
  return kind === 'module' ? prelude + body : toCommonJs(prelude, body, unit, units);
}

async function toCommonJs(prelude: string, body: string, unit: Unit, units: Map<string, Unit>): Promise<string> {
  let { code } = await transform(body, {
    format: 'cjs',
    sourcefile: path.parse(unit.file).name,
    platform: 'node',
    sourcemap: 'inline',
    sourcesContent: false,
    // The block lets the file declare a `__dirname` of its own.
    banner: `"use strict";${prelude}{`,
    footer: '}',
  });
  for (const file of unit.targets.values()) {
    code = code.replaceAll(placeholderFor(file, units), () => JSON.stringify(units.get(file)?.output ?? file));
  }
  return code.replace(EXPORT_GETTER, EXPORT_GETTER.replace('all[name]', '__orch.orUndefined(all[name])'));
}

/** esbuild names a variable after the end of the specifier, and error messages show that name. */
function placeholderFor(file: string, units: Map<string, Unit>): string {
  const name = file.split('/').slice(-2).join('/');
  return JSON.stringify(`${digest(units.get(file)?.output ?? file)}/${name.replace(/[^\w./]/g, '_')}`);
}

/** The first name that the unit takes from a local module which is known not to have it. */
export function missingImport(unit: Unit, units: Map<string, Unit>): { specifier: string; name: string } | undefined {
  for (const { n: specifier = '', s, ss, d } of unit.imports) {
    const local = d === -1 ? units.get(unit.targets.get(specifier) ?? '') : undefined;
    const real = local && exportsOf(local, units);
    const head = unit.code.slice(ss, s - 1);
    const item =
      real && itemsOf(head).find((each) => !real.includes(unquoted(each.name)) && !mayBeType(each, head, unit));
    if (item) return { specifier, name: unquoted(item.name) };
  }
  return undefined;
}

/** An import of an ES module, given up to its specifier as `head`. */
function relink(
  head: string,
  file: string,
  unit: Unit,
  units: Map<string, Unit>,
  outputs: Map<string, string>,
): string {
  const local = units.get(file);
  const target = local?.output ?? file;
  const items = itemsOf(head);
  const adapter = (lines: string[], offered: Item[]): string => {
    const names = [...new Set(offered.map(({ name }) => name))].filter((name) => name !== 'default');
    const offers = names.map((name, i) => `const v${i} = all["${unquoted(name)}"]; export { v${i} as ${name} };`);
    const text = [...lines, ...offers].join('\n');
    const adapterFile = path.join(path.dirname(unit.output), `${digest(text)}.mjs`);
    outputs.set(adapterFile, text);
    return quotedUrl(adapterFile);
  };

  if (STAR.test(head) || (local ? local.kind === 'module' : isDeclaredModule(file))) {
    const url = quotedUrl(target);
    const possibleTypes = items.filter((item) => mayBeType(item, head, unit));
    const real = local && possibleTypes.length > 0 ? (exportsOf(local, units) ?? local.exports.map(({ n }) => n)) : [];
    const doubtful = possibleTypes.filter(({ name }) => !real.includes(name));
    if (doubtful.length === 0) return head + url;
    const lines = [`import * as all from ${url};`, `export * from ${url};`];
    if (/^import\s+[^\s{]|[{,]\s*default\b/.test(head)) lines.push(`export { default } from ${url};`);
    return head + adapter(lines, doubtful);
  }

  // Node offers only those names of a CommonJS module that it can find in the text. An adapter offers any.
  const unwraps = local?.syntax === 'module' || (!unit.declaredModule && !file.endsWith('.json'));
  const lines = [
    `const all = ${RUNTIME}(${JSON.stringify(unit.file)}).load(${JSON.stringify(target)});`,
    `const main = ${unwraps ? 'all?.__esModule ? all.default : all' : 'all'};`,
    `const space = ${head.includes('*') ? 'main !== all ? all : { ...all, default: main }' : 'all'};`,
    'export { main as default, space as __orchNamespace };',
  ];
  return head.replace(/\*\s*as\s+(\S+)/, '{ __orchNamespace as $1 }') + adapter(lines, items);
}

function itemsOf(head: string): Item[] {
  const texts = (BRACES.exec(head)?.[1] ?? '').split(',').map((text) => text.trim());
  return texts.filter(Boolean).map((text) => {
    const [name, alias] = text.split(/\s+as\s+/);
    return { name: name!, alias: alias ?? name! };
  });
}

/** tsc drops a type that is exported again or named in decorator metadata. One file alone does not tell it from a value. */
function mayBeType({ alias }: Item, head: string, { file, code, exports }: Unit): boolean {
  if (!isTypeScript(file)) return false;
  return head.startsWith('export') || exports.some(({ ln }) => ln === alias) || code.includes('__metadata(');
}

// Turns one source file into JavaScript, line for line, with its imports still as they were written.

import fs from 'node:fs';
import path from 'node:path';
import { type Diagnostic, InvalidInput } from '@orch/core';
import { digest, displayPath } from '@orch/files';
import { type ExportSpecifier, type ImportSpecifier, init, parse } from 'es-module-lexer';
import { type BuildFailure, type BuildOptions, build, type Message, transform } from 'esbuild';
import { withMetadata } from './metadata.js';
import { candidatesFor, isDeclaration, isDeclaredModule, isTypeScript } from './project.js';

export interface Translated {
  file: string;
  source: string;
  digest: string;
  /** What `code` is written as. A `mixed` file has `import` statements, and sets `module.exports`. */
  syntax: 'module' | 'mixed' | 'commonjs' | 'json';
  /** What Node is to load it as. */
  kind: 'module' | 'commonjs' | 'json';
  /** Whether Node itself would take the file for an ES module. */
  declaredModule: boolean;
  /** Its first line is for a prelude. */
  code: string;
  imports: readonly ImportSpecifier[];
  exports: readonly ExportSpecifier[];
  /** Absent files that it has had to do without. */
  lacks: string[];
}

const CONST_ENUM = /^export\s+(?:declare\s+)?(const\s+enum\s+\S+\s*\{[^}]*\})/gm;
const COMMONJS_NAMES = { module: '__orch.module', exports: '__orch.module.exports' };

/** `folder` is where the output will be, which its source map must know. */
export async function translate(file: string, folder: string): Promise<Translated> {
  const bytes = fs.readFileSync(file);
  const source = bytes.toString();
  const declaredModule = isDeclaredModule(file);
  const common = { file, source, digest: digest(bytes), declaredModule, lacks: [] };
  if (file.endsWith('.json'))
    return { ...common, syntax: 'json', kind: 'json', code: source, imports: [], exports: [] };

  await init;
  let contents = isDeclaration(file) ? valuesDeclaredIn(source) : bytes;
  let code = await run(file, contents, folder);
  const metadata = code.includes('__decorateClass(') ? withMetadata(file, source) : undefined;
  if (typeof metadata === 'object') {
    contents = metadata.text;
    code = await run(file, contents, folder);
  }

  const awaits = !declaredModule && (await awaitsAtTopLevel(code));
  const isModule = awaits || parse(code)[3] || (declaredModule && !/^module\.exports\b/m.test(code));
  let syntax: Translated['syntax'] = isModule ? 'module' : 'commonjs';
  if (isModule && !declaredModule && /\b(module|exports)\b/.test(code)) {
    // Renaming them tells the variables from the same words in a string.
    code = await run(file, contents, folder, COMMONJS_NAMES);
    if (!awaits && (code.includes(COMMONJS_NAMES.exports) || /^export\s*=/m.test(source))) syntax = 'mixed';
  }
  if (metadata === 'no compiler') code = warningOfNoCompiler(file) + code;
  const lacks = metadata === 'no compiler' ? candidatesFor('typescript', file) : [];

  const [imports, exports] = parse(code);
  const staysModule = declaredModule || awaits || !isTypeScript(file) || exportsVariable(source, exports);
  const kind = syntax === 'module' && staysModule ? 'module' : 'commonjs';
  return { ...common, syntax, kind, code, imports, exports, lacks };
}

/** tsc writes the members of a `const enum` into its users, so those alone exist without any JavaScript. */
function valuesDeclaredIn(declarations: string): string {
  return [...declarations.matchAll(CONST_ENUM)].map(([, body]) => `export ${body}\n`).join('') || 'export {}';
}

async function awaitsAtTopLevel(code: string): Promise<boolean> {
  if (!/\bawait\b/.test(code)) return false;
  return transform(code, { format: 'cjs', logLevel: 'silent' }).then(
    () => false,
    (error: Error) => error.message.includes('Top-level await'),
  );
}

/** If this became CommonJS, an ES module that imports the variable would never see it change. */
function exportsVariable(source: string, exports: readonly ExportSpecifier[]): boolean {
  const variables = [...source.matchAll(/^(?:let|var)\s+([\w$]+)/gm)].map(([, name]) => name);
  return /\bexport\s+(let|var)\s/.test(source) || exports.some(({ ln }) => ln && variables.includes(ln));
}

function warningOfNoCompiler(file: string): string {
  const text = `warning: ${path.basename(file)} gets no decorator metadata, as "typescript" is not installed`;
  return `console.warn(${JSON.stringify(text)});`;
}

async function run(
  file: string,
  contents: Buffer | string,
  folder: string,
  define?: BuildOptions['define'],
): Promise<string> {
  try {
    const { outputFiles } = await build({
      entryPoints: [{ in: file, out: 'module' }],
      outdir: folder,
      absWorkingDir: path.dirname(file),
      write: false,
      platform: 'node',
      target: `node${process.versions.node}`,
      sourcemap: 'inline',
      sourcesContent: false,
      banner: { js: '//' },
      supported: { hashbang: true },
      logLevel: 'silent',
      define: {
        ...define,
        __filename: JSON.stringify(file),
        __dirname: JSON.stringify(path.dirname(file)),
        require: '__orch.require',
        'import.meta': '__orch.meta',
      },
      // The very bytes that were hashed, whatever has happened to the file since.
      plugins: [
        { name: 'source', setup: (api) => api.onLoad({ filter: /./ }, () => ({ contents, loader: 'default' })) },
      ],
    });
    return outputFiles[0]!.text.replace(/^(#!.*\n)?\/\//, (_, hashbang?: string) => (hashbang ? '\n' : ''));
  } catch (error) {
    const { errors } = error as Partial<BuildFailure>;
    throw errors ? new InvalidInput(errors.map((message) => diagnosticOf(message, file))) : error;
  }
}

function diagnosticOf({ text, location }: Message, file: string): Diagnostic {
  if (!location) return { message: `${displayPath(file)}: ${text}` };
  const { line, column, length, lineText } = location;
  const shown = displayPath(path.resolve(path.dirname(file), location.file));
  return { message: text, location: { file: shown, line, column: column + 1, length, source: lineText } };
}

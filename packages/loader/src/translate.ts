// Turns one source file into JavaScript, line for line, with its imports still as they were written.

import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Diagnostic, InvalidInput } from '@orch/core';
import { digest, displayPath, foldersUpFrom, readIfThere } from '@orch/files';
import { type ExportSpecifier, type ImportSpecifier, init, parse } from 'es-module-lexer';
import { type BuildFailure, type BuildOptions, build, type Message } from 'esbuild';

export interface Translated {
  file: string;
  source: string;
  digest: string;
  kind: 'module' | 'commonjs' | 'json';
  /** Whether Node itself would take the file for an ES module. */
  declaredModule: boolean;
  /** Its first line is empty, for a prelude. */
  code: string;
  imports: readonly ImportSpecifier[];
  exports: readonly ExportSpecifier[];
}

export function nearestPackage(file: string): string | undefined {
  return foldersUpFrom(path.dirname(file))
    .map((folder) => path.join(folder, 'package.json'))
    .find((candidate) => fs.existsSync(candidate));
}

export function isDeclaredModule(file: string): boolean {
  if (/\.(m[jt]s|c[jt]s|json|node)$/.test(file)) return /\.m[jt]s$/.test(file);
  try {
    const text = readIfThere(nearestPackage(file) ?? '')?.toString();
    return (JSON.parse(text?.replace(/^\uFEFF/, '') ?? '{}') as { type?: string }).type === 'module';
  } catch {
    return false;
  }
}

/** `folder` is where the output will be, which its source map must know. */
export async function translate(file: string, folder: string): Promise<Translated> {
  const bytes = fs.readFileSync(file);
  const declaredModule = isDeclaredModule(file);
  const common = { file, source: bytes.toString(), digest: digest(bytes), declaredModule };
  if (file.endsWith('.json')) return { ...common, kind: 'json', code: common.source, imports: [], exports: [] };

  await init;
  let code = await run(file, bytes, folder);
  let isModule = parse(code)[3] || (declaredModule && !/^module\.exports\b/m.test(code));
  // TypeScript in a CommonJS project may mix `import` with `module`, as in `require.main === module`.
  if (isModule && !declaredModule && /\bmodule\b/.test(code)) {
    isModule = !/^module\.exports\b/m.test(code);
    code = await run(file, bytes, folder, isModule ? { define: { module: '__orch.module' } } : { format: 'cjs' });
  }
  const [imports, exports] = parse(code);
  return { ...common, kind: isModule ? 'module' : 'commonjs', code, imports, exports };
}

async function run(file: string, contents: Buffer, folder: string, extra: BuildOptions = {}): Promise<string> {
  const [filename, dirname] = [JSON.stringify(file), JSON.stringify(path.dirname(file))];
  try {
    const { outputFiles } = await build({
      ...extra,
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
        ...extra.define,
        __filename: filename,
        __dirname: dirname,
        require: '__orch.require',
        'import.meta.url': JSON.stringify(pathToFileURL(file).href),
        'import.meta.filename': filename,
        'import.meta.dirname': dirname,
        'import.meta.resolve': '__orch.resolve',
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

// Serves `require` and `import()` in users' code, whose targets are known only as it runs.

import Module, { createRequire, isBuiltin } from 'node:module';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isInstalled, RUNTIME_SYMBOL } from '@orch/loader/code';
import type { Answers } from '../protocol.js';

export type Resolve = (specifier: string, from: string, kind: 'import' | 'require') => Answers['resolve'];

interface Parent {
  filename?: string | null;
}

interface Internals {
  _load(specifier: string, parent: Parent | undefined, ...rest: unknown[]): unknown;
  _resolveFilename(specifier: string, parent: Parent): string;
}

function notFound(error: unknown, code: string): unknown {
  return error instanceof Error && error.message.startsWith('Cannot find module')
    ? Object.assign(error, { code })
    : error;
}

export async function importFile(file: string): Promise<Record<string, unknown>> {
  if (!/\.(cjs|json)$/.test(file) || isInstalled(file)) return import(pathToFileURL(file).href);
  const all = createRequire(file)(file);
  return all?.__esModule ? all : { ...all, default: all };
}

export function installImports(resolve: Resolve): void {
  const internals = Module as unknown as Internals;
  const load = internals._load.bind(Module);
  const sources = new Set<string>();

  // On Node's own loader rather than on our `require`, so that `createRequire(import.meta.url)` is served too.
  internals._load = (specifier, parent, ...rest) => {
    const from = parent?.filename;
    if (!from || !sources.has(from) || isBuiltin(specifier)) return load(specifier, parent, ...rest);
    let target = specifier;
    try {
      if (specifier !== 'orch') target = internals._resolveFilename(specifier, parent);
      if (isInstalled(target)) return load(specifier, parent, ...rest);
    } catch (error) {
      // The coordinator also knows TypeScript's extensions and paths.
      if (target !== specifier || isInstalled(target)) throw error;
    }
    try {
      target = resolve(target, from, 'require').file;
    } catch (error) {
      throw notFound(error, 'MODULE_NOT_FOUND');
    }
    return load(target, parent, ...rest);
  };

  const runtimeFor = (source: string): object => {
    sources.add(source);
    const absolute = (specifier: string): string => {
      if (specifier.startsWith('file:')) return fileURLToPath(specifier);
      return specifier.startsWith('.') ? path.resolve(path.dirname(source), specifier) : specifier;
    };
    return {
      require: createRequire(source),
      module: { filename: source, exports: {} },
      load: (file: string) => load(file, undefined),
      resolve(specifier: string): string {
        if (specifier.startsWith('.') || isBuiltin(specifier))
          return new URL(specifier.replace(/^(?!\.|node:)/, 'node:'), pathToFileURL(source)).href;
        const found = resolve(specifier, source, 'import');
        return pathToFileURL(found.source ?? found.file).href;
      },
      async import(target: string | URL): Promise<unknown> {
        const specifier = String(target);
        if (isBuiltin(specifier) || specifier.startsWith('data:')) return import(specifier);
        let file: string;
        try {
          ({ file } = resolve(absolute(specifier), source, 'import'));
        } catch (error) {
          throw notFound(error, 'ERR_MODULE_NOT_FOUND');
        }
        return importFile(file);
      },
    };
  };
  Object.defineProperty(globalThis, Symbol.for(RUNTIME_SYMBOL), { value: runtimeFor });
}

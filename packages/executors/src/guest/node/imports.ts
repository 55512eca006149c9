// Serves `require` and `import()` in users' code, whose targets are known only as it runs.

import Module, { createRequire, isBuiltin } from 'node:module';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isInstalled, RUNTIME_SYMBOL } from '@orch/loader/code';
import type { Answers } from '../../protocol.js';
import { assume, assumeFunctions } from './assume.js';
import { prepareFilePromises } from './output.js';

export interface Importer {
  resolve(specifier: string, from: string, kind: 'import' | 'require'): Answers['resolve'];
  /** Says that a module is loading on demand, until the returned function is called. */
  loading(): () => void;
}

type Exports = Record<string, unknown>;

interface Parent {
  filename?: string | null;
}

interface Internals {
  _load(specifier: string, parent: Parent | undefined, ...rest: unknown[]): unknown;
  _resolveFilename(
    specifier: string,
    parent: Parent | undefined,
    isMain?: boolean,
    options?: { paths?: unknown },
  ): string;
  _nodeModulePaths(folder: string): string[];
  _cache: Record<string, Module | undefined>;
}

function notFound(error: unknown, code: string): unknown {
  return error instanceof Error && error.message.startsWith('Cannot find module')
    ? Object.assign(error, { code })
    : error;
}

const internals = Module as unknown as Internals;
assumeFunctions(internals, 'Module', ['_load', '_resolveFilename', '_nodeModulePaths']);
assume(typeof internals._cache === 'object', 'Module._cache holds the loaded modules');
const load = internals._load.bind(Module);

function namespaceOf(all: Exports | undefined): Exports {
  return all?.__esModule ? all : { ...all, default: all };
}

function importNatively(url: string): Promise<Exports> {
  prepareFilePromises();
  return import(url);
}

export async function importFile(file: string): Promise<Exports> {
  if (!/\.(cjs|json)$/.test(file)) return importNatively(pathToFileURL(file).href);
  return namespaceOf(createRequire(file)(file));
}

/** Node offers only those names of a CommonJS package that it finds in the text, and tsc offers all. */
async function importInstalled(file: string, declaredModule: boolean): Promise<Exports> {
  if (/\.(json|node)$/.test(file)) return namespaceOf(load(file, undefined) as Exports);
  const namespace = await importNatively(pathToFileURL(file).href);
  const commonjs = declaredModule ? undefined : internals._cache[file];
  return commonjs ? namespaceOf(commonjs.exports) : namespace;
}

export function installImports(importer: Importer): void {
  const sources = new Set<string>();
  serveRequire(importer, sources);
  const runtimeFor = (source: string, declaredModule = false, compiled?: Module): Runtime => {
    sources.add(source);
    return new Runtime(importer, source, declaredModule, compiled);
  };
  Object.defineProperty(globalThis, Symbol.for(RUNTIME_SYMBOL), { value: runtimeFor });
}

/** On Node's own loader rather than on our `require`, so that `createRequire(import.meta.url)` is served too. */
function serveRequire(importer: Importer, sources: Set<string>): void {
  const resolveFilename = internals._resolveFilename.bind(Module);
  const sourceOf = (parent: Parent | undefined): string | undefined =>
    parent?.filename && sources.has(parent.filename) ? parent.filename : undefined;

  internals._resolveFilename = (specifier, parent, isMain, options) => {
    try {
      return resolveFilename(specifier, parent, isMain, options);
    } catch (error) {
      const from = sourceOf(parent);
      if (!from || options?.paths) throw error;
      // The coordinator also knows TypeScript's extensions and paths.
      const found = find(importer, specifier, from, 'require');
      return found.source ?? found.file;
    }
  };

  internals._load = (specifier, parent, ...rest) => {
    if (specifier.endsWith('fs/promises')) prepareFilePromises();
    const from = sourceOf(parent);
    if (!from || isBuiltin(specifier)) return load(specifier, parent, ...rest);
    const target = specifier === 'orch' ? specifier : internals._resolveFilename(specifier, parent);
    const file = isInstalled(target) ? target : find(importer, target, from, 'require').file;
    const loaded = importer.loading();
    try {
      return load(file, parent, ...rest);
    } finally {
      loaded();
    }
  };
}

function find(importer: Importer, specifier: string, from: string, kind: 'import' | 'require'): Answers['resolve'] {
  try {
    return importer.resolve(specifier, from, kind);
  } catch (error) {
    throw notFound(error, kind === 'import' ? 'ERR_MODULE_NOT_FOUND' : 'MODULE_NOT_FOUND');
  }
}

/** What a compiled module has as `__orch`, so that it seems to be where its source is. Parts are made on first use. */
class Runtime {
  #require: NodeJS.Require | undefined;
  #module: object | undefined;
  #meta: object | undefined;

  constructor(
    private readonly importer: Importer,
    private readonly source: string,
    private readonly declaredModule: boolean,
    private readonly compiled: Pick<Module, 'exports'> = { exports: {} },
  ) {}

  get require(): NodeJS.Require {
    this.#require ??= createRequire(this.source);
    return this.#require;
  }

  get module(): object {
    const { source, compiled } = this;
    this.#module ??= {
      id: source,
      filename: source,
      path: path.dirname(source),
      paths: internals._nodeModulePaths(path.dirname(source)),
      require: this.require,
      // Scripts take a missing parent to mean that they are the program.
      parent: {},
      children: [],
      get exports(): unknown {
        return compiled.exports;
      },
      set exports(value) {
        compiled.exports = value;
      },
    };
    return this.#module;
  }

  get meta(): object {
    const { source } = this;
    this.#meta ??= {
      url: pathToFileURL(source).href,
      filename: source,
      dirname: path.dirname(source),
      resolve: (specifier: string) => this.urlOf(specifier),
    };
    return this.#meta;
  }

  load(file: string): unknown {
    return load(file, undefined);
  }

  /** Under tsc, an export that a circular import reads too early is undefined, where `class` or `const` would throw. */
  orUndefined(read: () => unknown): () => unknown {
    return () => {
      try {
        return read();
      } catch {
        return undefined;
      }
    };
  }

  async import(target: string | URL): Promise<unknown> {
    const specifier = String(target);
    if (isBuiltin(specifier) || specifier.startsWith('data:')) return importNatively(specifier);
    const { file, source } = find(this.importer, this.absolute(specifier), this.source, 'import');
    const loaded = this.importer.loading();
    return (source ? importFile(file) : importInstalled(file, this.declaredModule)).finally(loaded);
  }

  private absolute(specifier: string): string {
    if (specifier.startsWith('file:')) return fileURLToPath(specifier);
    return specifier.startsWith('.') ? path.resolve(path.dirname(this.source), specifier) : specifier;
  }

  private urlOf(specifier: string): string {
    if (specifier.startsWith('.') || isBuiltin(specifier))
      return new URL(specifier.replace(/^(?!\.|node:)/, 'node:'), pathToFileURL(this.source)).href;
    const found = find(this.importer, specifier, this.source, 'import');
    return pathToFileURL(found.source ?? found.file).href;
  }
}

// tsconfig's `emitDecoratorMetadata`. esbuild does not have it, so the project's own TypeScript goes first.

import { createRequire } from 'node:module';
import path from 'node:path';
import { readIfThere } from '@orch/files';
import type TypeScript from 'typescript';
import { nearest, withBases } from './project.js';

/** The source with its decorators compiled. Undefined where the project does not ask for metadata. */
export function withMetadata(file: string, source: string): { text: string } | 'no compiler' | undefined {
  const config = nearest('tsconfig.json', file);
  if (!config) return undefined;
  const ts = compilerFor(file);
  if (!ts) return asksForMetadata(config) ? 'no compiler' : undefined;

  const host = { ...ts.sys, readDirectory: () => [], onUnRecoverableConfigFileDiagnostic: () => {} };
  const options = ts.getParsedCommandLineOfConfigFile(config, {}, host)?.options;
  if (!options?.emitDecoratorMetadata) return undefined;
  const compilerOptions: TypeScript.CompilerOptions = {
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    strictNullChecks: options.strictNullChecks ?? options.strict,
    useDefineForClassFields: options.useDefineForClassFields ?? (options.target ?? 0) >= ts.ScriptTarget.ES2022,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.Preserve ?? ts.ModuleKind.ESNext,
    jsx: ts.JsxEmit.Preserve,
    inlineSourceMap: true,
  };
  return { text: ts.transpileModule(source, { fileName: path.basename(file), compilerOptions }).outputText };
}

function compilerFor(file: string): typeof TypeScript | undefined {
  try {
    const ts = createRequire(file)('typescript') as typeof TypeScript;
    return 'transpileModule' in ts ? ts : undefined;
  } catch {
    return undefined;
  }
}

function asksForMetadata(config: string): boolean {
  const text = [...withBases(config)].map((file) => readIfThere(file) ?? '').join('\n');
  return /"emitDecoratorMetadata"\s*:\s*(\w+)/.exec(text.replace(/^\s*\/[/*].*/gm, ''))?.[1] === 'true';
}

// Finds imported files the way the user's project would, tsconfig `paths` included.

import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { context, type PluginBuild } from 'esbuild';
import { EXTENSIONS, isCommonTypeScript, preferSource } from './project.js';
import type { Resolution } from './resolution.js';

export type Resolve = (specifier: string, from: string, kind: 'import' | 'require') => Promise<string | undefined>;

export async function withResolver<T>(resolution: Resolution, use: (resolve: Resolve) => Promise<T>): Promise<T> {
  let api: PluginBuild | undefined;
  // With its defaults, esbuild picks exports that are meant for bundlers alone.
  const session = await context({
    bundle: true,
    platform: 'node',
    ...resolution,
    mainFields: ['main'],
    resolveExtensions: EXTENSIONS,
    logLevel: 'silent',
    plugins: [
      {
        name: 'resolver',
        setup(build) {
          api = build;
        },
      },
    ],
  });
  const find: Resolve = async (specifier, from, kind) => {
    const found = await api!.resolve(specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier, {
      importer: from,
      resolveDir: path.dirname(from),
      kind: kind === 'import' ? 'import-statement' : 'require-call',
    });
    return found.errors.length === 0 ? preferSource(found.path, from) : undefined;
  };
  try {
    return await use(async (specifier, from, kind) => {
      // tsc would make the import a `require`, which decides between a package's two builds.
      const required = kind === 'import' && isCommonTypeScript(from) && (await find(specifier, from, 'require'));
      return required || find(specifier, from, kind);
    });
  } finally {
    await session.dispose();
  }
}

// Finds imported files the way the user's project would, tsconfig `paths` included.

import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { context, type PluginBuild } from 'esbuild';

export type Resolve = (specifier: string, from: string, kind: 'import' | 'require') => Promise<string | undefined>;

export async function withResolver<T>(use: (resolve: Resolve) => Promise<T>): Promise<T> {
  let api: PluginBuild | undefined;
  // With its defaults, esbuild picks exports that are meant for bundlers alone.
  const session = await context({
    bundle: true,
    platform: 'node',
    conditions: [],
    mainFields: ['main'],
    resolveExtensions: ['.ts', '.tsx', '.js', '.jsx', '.mts', '.mjs', '.cts', '.cjs', '.json', '.node'],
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
  try {
    return await use(async (specifier, from, kind) => {
      const found = await api!.resolve(specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier, {
        importer: from,
        resolveDir: path.dirname(from),
        kind: kind === 'import' ? 'import-statement' : 'require-call',
      });
      return found.errors.length === 0 ? found.path : undefined;
    });
  } finally {
    await session.dispose();
  }
}

// Finds the lock files that say which packages a step's code is run with.

import path from 'node:path';
import type { Work } from '@orch/core';
import { foldersUpFrom, statOf } from '@orch/files';

const NODE_LOCKS = ['package-lock.json', 'npm-shrinkwrap.json', 'pnpm-lock.yaml', 'yarn.lock', 'bun.lock', 'bun.lockb'];
const PYTHON_LOCKS = ['uv.lock', 'poetry.lock', 'pdm.lock', 'Pipfile.lock', 'requirements.txt'];
export const LOCK_FILES: readonly string[] = [...NODE_LOCKS, ...PYTHON_LOCKS];

export class LockFiles {
  private readonly found = new Map<string, string[]>();

  /** The lock files of the nearest folder that has any. */
  of(work: Work): string[] {
    const start = work.kind === 'module' ? path.dirname(work.file) : work.cwd;
    const kinds = work.kind === 'command' ? LOCK_FILES : work.file.endsWith('.py') ? PYTHON_LOCKS : NODE_LOCKS;
    const id = `${kinds.length} ${start}`;
    if (!this.found.has(id)) {
      const found = foldersUpFrom(start).map((folder) =>
        kinds.map((name) => path.join(folder, name)).filter((file) => statOf(file)),
      );
      this.found.set(id, found.find((files) => files.length > 0) ?? []);
    }
    return this.found.get(id)!;
  }
}

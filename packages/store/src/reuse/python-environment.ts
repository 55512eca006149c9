// Tells Python's environments apart, by their place and by the packages in them. It starts no interpreter.

import path from 'node:path';
import { isPython, type Job } from '@orch/core';
import { digest, findProgram, listIfThere, realPathOf, signatureOf, statOf } from '@orch/files';
import type { KeySources } from './keys.js';

export interface PythonEnvironment {
  digest: string;
  /** The folder of its packages. Absent for an interpreter of the system. */
  packages?: string;
}

const SYSTEM: PythonEnvironment = { digest: 'system' };

export class PythonEnvironments {
  private readonly known = new Map<string, string>();

  constructor(private readonly sources: Pick<KeySources, 'root' | 'env'>) {}

  /** Undefined unless the job runs Python. */
  of({ work, reuse }: Job): PythonEnvironment | undefined {
    const { root, env } = this.sources;
    const isClass = work.kind === 'module' && isPython(work.file);
    const name = isClass ? work.env?.ORCH_PYTHON || env.ORCH_PYTHON || 'python3' : reuse?.programs?.python;
    if (!name) return undefined;
    const find = (from: string): string | undefined => findProgram(name, from, work.env?.PATH ?? env.PATH ?? '');
    const program = find(work.kind === 'module' ? work.dir : work.cwd) ?? find(process.cwd());
    const prefix = (program ? [program, realPathOf(program)] : [])
      .map((file) => path.dirname(path.dirname(file)))
      .find((folder) => statOf(`${folder}/pyvenv.cfg`) || statOf(`${folder}/conda-meta`));
    if (!prefix) return SYSTEM;
    const versions = listIfThere(`${prefix}/lib`).filter((each) => /^(python|pypy)\d/.test(each));
    const packages =
      versions.map((each) => `${prefix}/lib/${each}/site-packages`).findLast((each) => statOf(each)) ?? prefix;
    const id = `${packages} ${signatureOf(statOf(packages)!)}`;
    if (!this.known.has(id)) {
      const isIn = (folder: string | undefined): boolean => Boolean(folder) && prefix.startsWith(`${folder}/`);
      const from = [root, env.HOME].find(isIn);
      const installed = listIfThere(packages).filter((each) => /\.(dist|egg)-info$/.test(each));
      this.known.set(id, digest([path.relative(from ?? '/', packages), ...installed.sort()].join('\n')));
    }
    return { digest: this.known.get(id)!, packages };
  }
}

// How a Python process is started: to run steps, or to turn a stored value into JSON.

import fs from 'node:fs';
import path from 'node:path';
import { decode, type Env, isPython, type ModuleWork, StepFailure } from '@orch/core';
import { findProgram, makeScratchFolder, statOf, userCacheFolder } from '@orch/files';
import { asset } from './assets.js';

/** Variables that Python, or the system under it, reads only as it starts. */
const READ_AT_START = /^(PYTHON|LD_|DYLD_|LC_|LANG$|TZ$|HOME$|PATH$|TMPDIR$|VIRTUAL_ENV$)/;
/** V8 has no longer string. */
const MAX_JSON_BYTES = 500e6;

export interface PythonStart {
  python: string;
  /** The steps' folder, the pipeline's, and the one that orch runs in. */
  folders: string[];
  env: Env;
}

export function pythonFor({ env, dir }: Pick<ModuleWork, 'env' | 'dir'>, base: NodeJS.ProcessEnv): string {
  const name = env?.ORCH_PYTHON || base.ORCH_PYTHON || 'python3';
  const findFrom = (folder: string): string | undefined => findProgram(name, folder, env?.PATH ?? base.PATH ?? '');
  // A path that the file gives is relative to the file, as its other paths are.
  const found = (name !== base.ORCH_PYTHON && name.includes('/') && findFrom(dir)) || findFrom(process.cwd());
  if (found) return found;
  throw new StepFailure(`${name} was not found. Install Python 3, or set ORCH_PYTHON to its path.`);
}

export function pythonStart(work: ModuleWork, base: NodeJS.ProcessEnv): PythonStart {
  return {
    python: pythonFor(work, base),
    // Each folder has its own processes, because two folders may each have a `helpers.py`.
    folders: [path.dirname(work.file), work.dir, process.cwd()],
    env: Object.fromEntries(Object.entries(work.env ?? {}).filter(([name]) => READ_AT_START.test(name))),
  };
}

export function argvOf({ python, folders }: Omit<PythonStart, 'env'>): string[] {
  return [python, asset('python/host.py'), path.join(userCacheFolder(), 'python'), ...folders];
}

export class PythonConverter {
  constructor(private readonly env: NodeJS.ProcessEnv) {}

  originOf(maker: ModuleWork): (() => Partial<PythonStart>) | undefined {
    if (!isPython(maker.file)) return undefined;
    return () => {
      try {
        const start = pythonStart(maker, this.env);
        // The other variables may be secret.
        return { ...start, env: { PYTHONPATH: start.env.PYTHONPATH ?? this.env.PYTHONPATH ?? '' } };
      } catch {
        // It ran on another machine, whose Python this one lacks.
        return { folders: [path.dirname(maker.file), maker.dir, process.cwd()] };
      }
    };
  }

  /** It blocks, because an expression cannot wait in any other way. */
  convert(file: string, origin: Partial<PythonStart> = {}): unknown {
    const dir = process.cwd();
    const python = origin.python && statOf(origin.python) ? origin.python : pythonFor({ dir }, this.env);
    const [, ...args] = argvOf({ python, folders: origin.folders ?? [dir, dir, dir] });
    const scratch = makeScratchFolder();
    const target = path.join(scratch, 'value.json');
    try {
      const { status, stderr, error } = process
        .getBuiltinModule('node:child_process')
        .spawnSync(python, [...args, file, target], {
          env: { ...this.env, ...(origin.env as NodeJS.ProcessEnv) },
          stdio: ['ignore', 'ignore', 'pipe'],
          encoding: 'utf8',
        });
      if (status !== 0) throw error ?? new Error(stderr.trim().split('\n').at(-1) || `${python} was killed`);
      if (fs.statSync(target).size > MAX_JSON_BYTES) throw new Error('it is too large');
      return decode(fs.readFileSync(target, 'utf8'));
    } finally {
      fs.rmSync(scratch, { recursive: true, force: true });
    }
  }
}

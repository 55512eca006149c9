// The files in a step's key besides its inputs: its class's code, its scripts and its lock files.

import type fs from 'node:fs';
import path from 'node:path';
import type { Job, Key } from '@orch/core';
import { statOf } from '@orch/files';
import type { Awaitable } from '@orch/scheduler';
import { isUnwritten } from './changes.js';
import type { Check, ReuseOptions } from './check.js';
import { partOf } from './key-parts.js';
import type { Keys } from './keys.js';
import type { LockFile } from './lock-files.js';

/** An installer writes its lock file anew each time, so there only the contents count. */
const INSTALLS = /\b(npm|pnpm|yarn|bun|uv|poetry|pdm|pipenv|pixi|bundle|composer|mod) +(i|install|sync|lock|tidy)\b/;

interface Seen {
  file: string;
  /** Both absent for a script that is not there yet. */
  hash?: string;
  stats?: fs.Stats;
}

/** How they stood before the step ran. */
export interface CodeState {
  parts: Key;
  gained: Map<string, string | undefined>;
  seen: Seen[];
}

/** Python reads its modules as it goes, whereas TypeScript runs as it was compiled. */
export function hasCodeFiles({ work, reuse }: Job): boolean {
  return reuse?.programs !== undefined || (work.kind === 'module' && work.file.endsWith('.py'));
}

export class CodeFiles {
  constructor(
    private readonly keys: Keys,
    private readonly options: ReuseOptions,
  ) {}

  /** At once where there is only a class's code, as a step that has waited for anything cannot join a batch. */
  look(check: Check, locks: readonly LockFile[] = [], isOutput?: (file: string) => boolean): Awaitable<CodeState> {
    const state: CodeState = { parts: {}, gained: new Map(), seen: [] };
    const withCode = (): CodeState => {
      for (const { files } of check.code) {
        for (const file in files) state.seen.push({ file, hash: files[file], stats: statOf(file) });
      }
      return state;
    };
    const { job } = check.step;
    return job.reuse?.programs || locks.length > 0
      ? this.addFiles(state, job, locks, isOutput).then(withCode)
      : withCode();
  }

  private async addFiles(
    state: CodeState,
    { work, reuse: { programs, cache } = {} }: Job,
    locks: readonly LockFile[],
    isOutput?: (file: string) => boolean,
  ): Promise<void> {
    const add = async (part: string, file: string, isNew: boolean, mayRewrite = false): Promise<Seen | undefined> => {
      const stats = statOf(file);
      if (part in state.parts || stats?.isFile() === false || isOutput?.(file)) return undefined;
      const hash = stats && (await this.hash(file, stats));
      if (hash) state.parts[part] = hash;
      if (hash && isNew) state.gained.set(part, file);
      state.seen.push({ file, hash, stats: mayRewrite ? undefined : stats });
      return state.seen.at(-1);
    };
    for (const file of programs ? [...programs.direct, ...programs.indirect] : []) {
      const isNew = !cache || !programs!.direct.includes(file);
      const seen = file && (await add(partOf('code', this.keys.relative(file)), file, isNew));
      if (!seen) continue;
      const name = path.basename(file);
      const asInput = seen.hash ? { [name]: seen.stats!.mode & 0o100 ? `${seen.hash}x` : seen.hash } : undefined;
      this.options.observe?.({ dir: path.dirname(file), inputs: [name] }, asInput);
    }
    const installs = locks.length > 0 && work.kind === 'command' && INSTALLS.test(work.argv.join(' '));
    for (const { file, isNew } of locks) await add(partOf('lock', path.basename(file)), file, isNew, installs);
  }

  /** One that has been written since, if there is any. A script that the step has made is none. */
  async changed({ seen }: CodeState): Promise<string | undefined> {
    for (const { file, hash, stats } of seen) {
      if (!hash) continue;
      const now = statOf(file);
      if (!now || (stats && !isUnwritten(stats, now)) || (await this.hash(file, now)) !== hash)
        return this.keys.relative(file);
    }
    return undefined;
  }

  /** The parts for the scripts that were not there before the step ran. */
  async made({ seen }: CodeState): Promise<Key> {
    const parts: Key = {};
    for (const { file, hash: before } of seen) {
      const stats = before ? undefined : statOf(file);
      const hash = stats && (await this.hash(file, stats));
      if (hash) parts[partOf('code', this.keys.relative(file))] = hash;
    }
    return parts;
  }

  /** A program may be run without being readable. */
  private async hash(file: string, stats: fs.Stats): Promise<string | undefined> {
    try {
      return await this.options.hasher.hash(file, stats);
    } catch {
      return undefined;
    }
  }
}

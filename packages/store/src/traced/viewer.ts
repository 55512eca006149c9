// A step's PATH and its `ignore`, from its job.

import path from 'node:path';
import type { Job } from '@orch/core';
import { realPathOf } from '@orch/files';
import { Globs } from '@orch/files/glob';
import type { Places } from './places.js';

export function folderOf({ work }: Job): string {
  return realPathOf(work.cwd ?? process.cwd());
}

export function searchedBy(job: Job, env: Readonly<Record<string, string | undefined>>): string[] {
  const { work } = job;
  const value = (work.kind === 'command' && work.values?.PATH) || work.env?.PATH || env.PATH || '/usr/bin:/bin';
  const isPlain = (folder: string): boolean => /^(\/[^/]*[^/.][^/]*)+$/.test(folder);
  return value.split(':').map((folder) => (isPlain(folder) ? folder : path.resolve(folderOf(job), folder)));
}

/** Whether a file counts as neither read nor written. */
export function ignoredBy({ reuse }: Job, places: Places): (file: string) => boolean {
  const { dir = '/', files = [] } = reuse?.traced ?? {};
  if (files.length === 0) return () => false;
  const patterns = files.map((pattern) => pattern.replace(/^(!?)~(?=\/)/, (_, not) => not + (places.home ?? '~')));
  const globs = new Globs(realPathOf(dir), patterns, { contents: true });
  return (file) => globs.covers(file);
}

/** Whether a file is among the step's declared inputs or outputs. */
export function declaredBy({ reuse }: Job, role: 'inputs' | 'outputs'): (file: string) => boolean {
  const patterns = reuse?.files?.[role];
  if (!patterns?.length) return () => false;
  const globs = new Globs(realPathOf(reuse!.files!.dir), patterns, { contents: true, packages: role === 'outputs' });
  return (file) => globs.covers(file);
}

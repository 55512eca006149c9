// A step's folder, its `ignore` and its lists, from its job.

import type { Job } from '@orch/core';
import { realPathOf } from '@orch/files';
import { Globs } from '@orch/files/glob';
import type { Places } from './places.js';

export function folderOf({ work }: Job): string {
  return realPathOf(work.cwd ?? process.cwd());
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

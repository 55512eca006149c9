// The parts of a key that come from files, for a step that declares some or is cached.

import { digest } from '@orch/files';
import type { Before, Check, ReuseOptions } from './check.js';
import type { CodeFiles } from './code-files.js';
import { emptyKey, partOf } from './key-parts.js';
import { digestOf, type Keys } from './keys.js';
import { LockFiles } from './lock-files.js';
import { outputLinks } from './output-guards.js';
import { PythonEnvironments } from './python-environment.js';
import type { FileState } from './snapshots.js';

export class FileKeys {
  private readonly lockFiles = new LockFiles();
  private readonly pythons: PythonEnvironments;

  constructor(
    private readonly keys: Keys,
    private readonly codeFiles: CodeFiles,
    private readonly state: FileState,
    private readonly options: ReuseOptions,
  ) {
    this.pythons = new PythonEnvironments(options);
  }

  /** The check with its files as they are now, in place of any earlier look at them. */
  async look(check: Check): Promise<Check & { before: Before }> {
    const { name, job, fresh } = check.step;
    const { files, cache, shared, traced } = job.reuse!;
    // A traced step is seen to read its packages and lock files.
    const guesses = cache && (fresh || !traced);
    const startedAt = performance.now();
    const inputs = await this.state.snapshot(files, 'inputs');
    if (files) this.options.observe?.(files, inputs.entries);
    const locks = guesses ? this.lockFiles.of(job.work) : [];
    const outputs = job.reuse!.programs || locks.length > 0 ? this.state.globs(files, 'outputs') : undefined;
    const codeState = await this.codeFiles.look(check, locks, outputs && ((file) => outputs.covers(file)));

    const key = Object.assign(emptyKey(), check.key);
    for (const input in check.before?.inputs.entries) delete key[partOf('input', input)];
    for (const part in check.codeState?.parts) delete key[part];
    for (const input in inputs.entries) key[partOf('input', input)] = inputs.entries[input]!;
    Object.assign(key, codeState.parts);
    if (cache) {
      key.step = digestOf([this.keys.relative(this.options.file), name]);
      key.system = `${process.platform} ${process.arch}`;
      if (job.work.kind === 'module') key.runtime = await this.options.runtime(job.work);
      // Its only effect may be on the checkout that it ran in.
      else if (guesses && !files?.outputs?.length && !shared) key.checkout = digest(this.options.root);
      const python = guesses && this.pythons.of(job);
      if (python) {
        key.python = python.digest;
        codeState.gained.set('python', python.packages);
      }
    }
    return { ...check, key, startedAt, codeState, before: { inputs, links: outputLinks(files) } };
  }
}

// The files that --watch looks at.

import path from 'node:path';
import type { RunHost } from '@orch/api/wiring';
import type { Files, Key } from '@orch/core';
import { signatureOf, statOf } from '@orch/files';
import type { Globs } from '@orch/files/glob';
import { FileState, globsOf, type Role } from '@orch/store/snapshots';

export type Signatures = ReadonlyMap<string, string>;

export class Watched {
  readonly files = new Set<string>();
  /** Declared files, with the inputs as their step saw them. */
  readonly declared = new Map<string, { files: Files; seen?: Key }>();
  /** By step, what tracing saw it read. `changed` is there if that was in the latest run. */
  readonly traced = new Map<string, { files: string[]; changed?(): Promise<string[]> }>();

  /** `ignored` are orch's own reports and state. */
  constructor(private readonly ignored: string[]) {}

  observe(files: Files, seen?: Key): void {
    this.declared.set(JSON.stringify(files), { files, seen });
  }

  async learn(host: RunHost): Promise<void> {
    for (const file of host.loader.watched) this.files.add(file);
    for (const [file, { loading }] of host.pipelines) {
      const pipeline = await loading.catch(() => undefined);
      for (const source of [file, ...(pipeline?.sources ?? [path.join(path.dirname(file), '.env')])])
        this.files.add(source);
      for (const globs of pipeline?.globs ?? []) this.observe(globs);
    }
  }

  signatures(): Signatures {
    const signatures = new Map<string, string>();
    for (const file of this.files) signatures.set(file, signatureFor(file));
    for (const { files } of this.traced.values()) {
      for (const file of files)
        if (!signatures.has(file) && !this.ignored.includes(file)) signatures.set(file, signatureFor(file));
    }
    for (const { files } of this.declared.values()) {
      try {
        for (const { path: file, stats } of this.globs(files, 'inputs').walk().matches) {
          if (!stats.isDirectory() && !this.ignored.includes(file)) signatures.set(file, signatureOf(stats));
        }
      } catch {
        // The run says so, if a folder cannot be read.
      }
    }
    return signatures;
  }

  /** Whether a file that was just touched is watched, and is not as it was. */
  hasChanged(file: string, baseline: Signatures): boolean {
    if (baseline.has(file)) return baseline.get(file) !== signatureFor(file);
    const covers = ({ files }: { files: Files }): boolean => this.globs(files, 'inputs').covers(file);
    return !this.ignored.includes(file) && statOf(file)?.isFile() === true && [...this.declared.values()].some(covers);
  }

  /** What changed while a run was going on, other than the steps' own outputs. */
  async changedSince(start: number, host: RunHost): Promise<string[]> {
    const changed = new Set([...this.files].filter((file) => (statOf(file)?.ctimeMs ?? 0) >= start));
    const state = new FileState(host.hasher, this.ignored);
    for (const { files, seen } of this.declared.values()) {
      const now = seen && (await state.snapshot(files, 'inputs').catch(() => undefined))?.entries;
      for (const name in { ...now, ...seen })
        if (now && now[name] !== seen?.[name]) changed.add(path.resolve(files.dir, name));
    }
    state.close();
    for (const reads of this.traced.values()) for (const file of (await reads.changed?.()) ?? []) changed.add(file);
    const outputs =
      changed.size > 0 ? [...this.declared.values()].map(({ files }) => this.globs(files, 'outputs')) : [];
    return [...changed].filter((file) => !this.ignored.includes(file) && !outputs.some((globs) => globs.covers(file)));
  }

  private globs(files: Files, role: Role): Globs {
    return globsOf(files, role, { skip: this.ignored });
  }
}

function signatureFor(file: string): string {
  const stats = statOf(file);
  return stats ? signatureOf(stats) : 'missing';
}

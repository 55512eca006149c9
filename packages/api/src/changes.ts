// For --since: what has changed, and whether that is enough to tell which steps are affected.

import path from 'node:path';
import { type Changes, isPython, listSome, type Pipeline } from '@orch/core';
import { displayPath, realPathOf } from '@orch/files';
import { SCRIPT_FILE } from '@orch/loader';
import type { RunsFolder } from '@orch/store';
import { tracedReadsOf } from '@orch/store/last-trace';
import { isLockFile } from '@orch/store/lock-files';
import { Comparison, Doubt } from './git.js';
import type { RunHost } from './run-host.js';

export { Doubt };

/** By their real paths. */
async function codeOf(host: RunHost, module: string): Promise<string[]> {
  return Object.keys((await host.loader.code(module, 0)).files);
}

/** Nested pipelines count too. */
async function sourcesOf(host: RunHost): Promise<Set<string>> {
  const sources = new Set<string>();
  for (const [file, { loading }] of host.pipelines) {
    const pipeline = await loading.catch(() => undefined);
    const code = pipeline && (SCRIPT_FILE.test(file) || isPython(file)) ? await codeOf(host, file) : [];
    for (const source of [file, ...code, ...(pipeline?.sources ?? [])]) sources.add(source);
  }
  return sources;
}

/** Files in orch's `ownFolders` do not count. Rejects with Doubt. */
export async function changesSince(
  ref: string,
  host: RunHost,
  pipeline: Pipeline,
  { runs, ownFolders }: { runs: RunsFolder; ownFolders: readonly string[] },
): Promise<Changes> {
  if (!pipeline.isAffectedBy) throw new Doubt('a pipeline of this format does not say what its steps read');
  const git = await Comparison.with(ref, path.dirname(pipeline.file), host.env);
  const isOwn = (file: string): boolean => ownFolders.some((folder) => file.startsWith(`${folder}/`));
  const differences = (await git.differences()).filter(({ file }) => !isOwn(file));
  const files = differences.map(({ file }) => file);
  const sources = await sourcesOf(host);
  const decisive = files.filter(
    (file) => sources.has(file) || sources.has(realPathOf(file)) || isLockFile(path.basename(file)),
  );
  if (decisive.length > 0) throw new Doubt(`${listSome(decisive.map(displayPath))} changed since ${ref}`);
  const real = new Set(files.map(realPathOf));
  // Code that cannot be compiled is for its step to report.
  const alterCodeOf = (module: string): Promise<boolean> =>
    codeOf(host, module).then(
      (code) => code.some((file) => real.has(file)),
      () => true,
    );
  const entries = await git.comingsAndGoings(differences);
  const touched = new Set([...differences.map(({ name }) => name), ...entries]);
  const relisted = new Set(Array.from(entries, (name) => path.dirname(name)));
  const wereReadBy = (step: string): boolean | undefined => {
    const reads = tracedReadsOf(runs, pipeline.file, step);
    if (!reads) return undefined;
    if (reads.readsIndex && touched.size > 0) return true;
    return reads.files.some((name) => touched.has(name)) || reads.folders.some((name) => relisted.has(name || '.'));
  };
  return { files, alterCodeOf, wereReadBy };
}

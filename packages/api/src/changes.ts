// For --since: what has changed, and whether that is enough to tell which steps are affected.

import path from 'node:path';
import { type Changes, type Given, isPython, listSome, type Pipeline } from '@orch/core';
import { displayPath, foldersUpFrom, realPathOf } from '@orch/files';
import { SCRIPT_FILE } from '@orch/loader';
import { isLockFile } from '@orch/store/lock-files';
import { PresentReads, type TracePlaces } from '@orch/store/present-reads';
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

/** The files, and the paths that lead to them through one of the links. */
function withAliases(files: readonly string[], links: readonly string[]): string[] {
  const byTarget = new Map<string, string[]>();
  for (const link of links) {
    const target = realPathOf(link);
    byTarget.set(target, [...(byTarget.get(target) ?? []), link]);
  }
  const aliasesOf = (file: string): string[] => {
    const place = path.join(realPathOf(path.dirname(file)), path.basename(file));
    const through = (target: string): string[] =>
      (byTarget.get(target) ?? []).map((link) => link + place.slice(target.length));
    return foldersUpFrom(place).flatMap(through);
  };
  return [...new Set([...files, ...(links.length > 0 ? files.flatMap(aliasesOf) : [])])];
}

/** Files in orch's `ownFolders` do not count. Rejects with Doubt. */
export async function changesSince(
  ref: string,
  host: RunHost,
  pipeline: Pipeline,
  { ownFolders, ...places }: TracePlaces & { ownFolders: readonly string[] },
  given: Given,
): Promise<Changes> {
  if (!pipeline.isAffectedBy) throw new Doubt('a pipeline of this format does not say what its steps read');
  const git = await Comparison.with(ref, path.dirname(pipeline.file), host.env);
  const isOwn = (file: string): boolean => ownFolders.some((folder) => file.startsWith(`${folder}/`));
  const differences = (await git.differences()).filter(({ file }) => !isOwn(file));
  const tracked = await git.tracked();
  const files = withAliases(
    differences.map(({ file }) => file),
    tracked.links,
  );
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
  const present = new PresentReads(pipeline.file, places, host.hasher, tracked.names, given);
  const wereReadBy = (step: string): Promise<boolean | undefined> => present.include(step, { touched, relisted });
  return { files, alterCodeOf, wereReadBy };
}

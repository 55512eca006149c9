// Keeps V8's compiled code for orch's own files, which saves a third of the time that a short run takes.
// Node has this built in only from version 22.

import fs from 'node:fs';
import Module from 'node:module';
import path from 'node:path';
import { Script } from 'node:vm';
import { pruneSometimes, readIfThere, userCacheFolder, writeAtomically } from '@orch/files/disk';
import { BUILD } from '../build.js';

type Load = (module: NodeJS.Module, file: string) => void;

/** Each `command` has a cache of its own, because V8 keeps only the functions that have run. */
export function useCodeCache(command = ''): void {
  let folder: string;
  try {
    folder = path.join(userCacheFolder(), 'v8');
  } catch {
    return;
  }
  const prefix = [BUILD, process.version, process.arch, /^[a-z-]{1,20}$/.test(command) ? command : ''].join('-');
  const loaders = (Module as unknown as { _extensions: Record<string, Load> })._extensions;
  const loadPlainly = loaders['.js']!;
  const requireSibling = Module.createRequire(`${import.meta.dirname}/`);
  const uncached = new Map<string, Script>();
  loaders['.js'] = (module, file) => {
    if (path.dirname(file) !== import.meta.dirname) return loadPlainly(module, file);
    const cache = path.join(folder, `${prefix}-${path.basename(file)}`);
    const cachedData = readIfThere(cache);
    const source = `(function (exports, require, module, __filename, __dirname) {${fs.readFileSync(file, 'utf8')}\n})`;
    const script = new Script(source, { filename: file, cachedData });
    if (!cachedData || script.cachedDataRejected) uncached.set(cache, script);
    script.runInThisContext()(module.exports, requireSibling, module, file, import.meta.dirname);
  };
  process.on('exit', () => {
    if (uncached.size === 0) return;
    try {
      fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
      for (const [cache, script] of uncached) writeAtomically(cache, script.createCachedData());
      pruneSometimes(folder);
    } catch {
      // Only speed is lost.
    }
  });
}

// Loads orch's own files with V8's compiled code kept from the last time, which saves a third of a short run.
// Node has such a cache only from version 22, and its `require` looks for each file in ways that these do not need.

import fs from 'node:fs';
import { Script } from 'node:vm';
import { BUILD } from '@orch/api/build';
import { readChecked, writeChecked } from '@orch/files/checked';
import { pruneSometimes, userCacheFolder } from '@orch/files/disk';

function cacheFolder(): string | undefined {
  try {
    return `${userCacheFolder()}/v8`;
  } catch {
    return undefined;
  }
}

export class CodeCache {
  private readonly folder = cacheFolder();
  private readonly prefix: string;
  private readonly modules = new Map<string, { exports: unknown }>();
  /** By the file of their cache. */
  private readonly scripts = new Map<string, Script>();
  private isWhole = true;

  /** Each `command` has a cache of its own, because V8 keeps only the functions that have run. */
  constructor(
    command: string,
    private readonly requirePlainly: (name: string) => unknown,
  ) {
    this.prefix = [BUILD, process.version, process.arch, /^[a-z-]{1,20}$/.test(command) ? command : ''].join('-');
  }

  /** `./NAME` is a file of the bundle. */
  readonly require = <T>(name: string): T =>
    (name.startsWith('./') ? this.moduleOf(name.slice(2)).exports : this.requirePlainly(name)) as T;

  /** Saves all or none: a run that needed a further file has also run more of the others. */
  save(): void {
    if (this.isWhole || !this.folder) return;
    try {
      fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      for (const [cache, script] of this.scripts) writeChecked(cache, script.createCachedData());
      pruneSometimes(this.folder);
    } catch {
      // Only speed is lost.
    }
  }

  private moduleOf(name: string): { exports: unknown } {
    const known = this.modules.get(name);
    if (known) return known;
    const [file, cache] = [`${import.meta.dirname}/${name}`, `${this.folder}/${this.prefix}-${name}`];
    // V8 does not check the data itself, and crashes on any that is damaged.
    const cachedData = this.folder ? readChecked(cache) : undefined;
    const source = `(function (exports, require, module, __filename, __dirname) {${fs.readFileSync(file, 'utf8')}\n})`;
    const script = new Script(source, { filename: file, cachedData });
    this.scripts.set(cache, script);
    if (!cachedData || script.cachedDataRejected) this.isWhole = false;
    const module = { exports: {} };
    this.modules.set(name, module);
    script.runInThisContext()(module.exports, this.require, module, file, import.meta.dirname);
    return module;
  }
}

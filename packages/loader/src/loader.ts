// Compiles users' modules once, keeps the result by content, and says what code a step stands on.

import fs from 'node:fs';
import path from 'node:path';
import { type Diagnostic, didYouMean, type Env, InvalidInput, isPython, listSome } from '@orch/core';
import {
  causeOf,
  digest,
  displayPath,
  explainShortage,
  type Hasher,
  listIfThere,
  makeScratchFolder,
  pruneSometimes,
  readIfThere,
  realPathOf,
  statOf,
  userCacheFolder,
  writeAtomically,
} from '@orch/files';
import { readChecked, writeChecked } from '@orch/files/checked';
import { type Code, isInstalled, SCRIPT_FILE } from './code.js';
import { pythonCode } from './python.js';
import { resolutionOf } from './resolution.js';

export interface LoaderOptions {
  /** What `import 'orch'` gives, wherever the step's file is. */
  libraryFile: string;
  /** Differs between builds of orch, whose compiled files may differ. */
  build: string;
  hasher: Hasher;
  now(): number;
}

interface Known {
  code: Code | Promise<Code>;
  checkedAt: number;
}

export class Loader {
  private readonly known = new Map<string, Known>();
  private readonly variants = new Map<string, Loader>();
  private ownFolder: string | undefined;

  constructor(
    private readonly options: LoaderOptions,
    private readonly resolution = resolutionOf(process.env),
    /** Every file whose change could alter some code that has been asked for, or could mend it. */
    readonly watched = new Set<string>(),
    /** What each module that has been asked for was last found to be. */
    readonly latest = new Map<string, Code>(),
  ) {}

  /** The loader for a step with these variables, under which imports may lead elsewhere. */
  under(env: Env | undefined): Loader {
    if (env?.NODE_OPTIONS === undefined && env?.NODE_PATH === undefined) return this;
    const resolution = resolutionOf({ ...process.env, ...env });
    const id = JSON.stringify(resolution);
    if (!this.variants.has(id)) this.variants.set(id, new Loader(this.options, resolution, this.watched, this.latest));
    return this.variants.get(id)!;
  }

  private get folder(): string {
    return this.ownFolder ?? path.join(userCacheFolder(), 'code');
  }

  /** The module as it has been at some time since `since`. Rejects with InvalidInput if it does not compile. */
  code(file: string, since: number): Code | Promise<Code> {
    const known = this.known.get(file);
    if (known && known.checkedAt > since) return known.code;
    const checkedAt = this.options.now();
    const last = known ? known.code : this.stored(file);
    if (last && !(last instanceof Promise) && this.holds(last, known === undefined)) {
      if (!known) this.adopt(file, last);
      this.known.set(file, { code: last, checkedAt });
      return last;
    }
    const building = last instanceof Promise ? this.after(last, file) : this.build(file);
    const entry: Known = { code: building, checkedAt };
    this.known.set(file, entry);
    building.then(
      (code) => {
        entry.code = code;
        this.adopt(file, code);
      },
      (error: unknown) => {
        if (this.known.get(file) === entry) this.known.delete(file);
        const faulty =
          error instanceof InvalidInput ? error.diagnostics.flatMap(({ location }) => location?.file ?? []) : [];
        for (const source of [file, ...faulty]) this.watched.add(path.resolve(source));
      },
    );
    return building;
  }

  /** Where an `import()` or `require()` leads. A local file is yet to be compiled. */
  async resolve(
    specifier: string,
    from: string,
    kind: 'import' | 'require',
  ): Promise<{ file: string; local: boolean }> {
    const { libraryFile } = this.options;
    if (specifier === 'orch') return { file: libraryFile, local: false };
    const { candidatesFor, preferSource } = await import('./project.js');
    let file: string | undefined;
    if (path.isAbsolute(specifier) && statOf(specifier)?.isFile()) file = preferSource(specifier, from);
    else
      file = await (await import('./resolver.js')).withResolver(this.resolution, (resolve) =>
        resolve(specifier, from, kind),
      );
    if (!file) {
      for (const candidate of candidatesFor(specifier, from)) this.watched.add(candidate);
      throw new InvalidInput(`Cannot find module '${specifier}' from ${displayPath(from)}`);
    }
    return { file, local: !isInstalled(file) };
  }

  /** What would keep `name` from being called. Its imports need not exist yet. */
  async check(file: string, name: string): Promise<Diagnostic[]> {
    const shown = displayPath(file);
    this.watched.add(file);
    if (!statOf(file)?.isFile()) {
      return [
        { message: `${shown} does not exist`, hint: didYouMean(path.basename(file), listIfThere(path.dirname(file))) },
      ];
    }
    if (!SCRIPT_FILE.test(file) && !isPython(file)) {
      return [{ message: `${shown} is not TypeScript, JavaScript or Python`, hint: 'use "run" to start a program' }];
    }
    let exports: string[] | undefined;
    try {
      ({ exports } = await this.code(file, 0));
    } catch (error) {
      if (!(error instanceof InvalidInput))
        return [{ message: `cannot load ${shown}: ${explainShortage(error) ?? causeOf(error)}` }];
      const alone = await (await import('./compile.js')).inspectAlone(file, this.folder);
      if (alone instanceof InvalidInput) return [...alone.diagnostics];
      exports = alone;
    }
    if (!exports || exports.includes(name)) return [];
    const offered = exports.length > 0 ? `it has ${listSome(exports, 8)}` : undefined;
    if (name === 'default')
      return [{ message: `${shown} has no default export`, hint: offered && `add :Name; ${offered}` }];
    return [{ message: `${shown} does not export "${name}"`, hint: didYouMean(name, exports) ?? offered }];
  }

  private async after(building: Promise<Code>, file: string): Promise<Code> {
    const code = await building.catch(() => undefined);
    return code && this.holds(code, false) ? code : this.build(file);
  }

  private adopt(file: string, code: Code): void {
    this.latest.set(file, code);
    for (const source in code.watched) this.watched.add(source);
  }

  /** It comes before every step, so within a run absent files are looked for only where they may be imports. */
  private holds(code: Code, fromEarlierRun: boolean): boolean {
    const thorough = fromEarlierRun || code.revision || code.provisional;
    for (const file in code.watched) {
      const hash = code.watched[file];
      if ((hash !== null || thorough) && (this.options.hasher.hashSync(file) ?? null) !== hash) return false;
    }
    return !fromEarlierRun || isIntact(code);
  }

  private manifestOf(file: string): string {
    const { build, libraryFile } = this.options;
    const real = statOf(file) ? fs.realpathSync.native(file) : file;
    return path.join(
      this.folder,
      `${digest([real, build, libraryFile, process.version, JSON.stringify(this.resolution)].join('\0'))}.manifest`,
    );
  }

  private stored(file: string): Code | undefined {
    try {
      const text = isPython(file) ? undefined : readChecked(this.manifestOf(file));
      return text && (JSON.parse(text.toString()) as Code);
    } catch {
      return undefined;
    }
  }

  private async build(file: string): Promise<Code> {
    if (!statOf(file)?.isFile()) throw new InvalidInput(`${displayPath(file)} does not exist`);
    if (isPython(file)) return pythonCode(file);
    const { compile } = await import('./compile.js');
    const { code, outputs } = await compile(fs.realpathSync.native(file), {
      ...this.options,
      folder: this.folder,
      resolution: this.resolution,
      watched: this.watched,
    });
    try {
      fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      for (const [output, text] of outputs) writeAtomically(output, text);
      writeChecked(this.manifestOf(file), JSON.stringify(code));
      pruneSometimes(this.folder);
    } catch (error) {
      // A full disk under the user's cache need not stop the run.
      if (this.ownFolder) throw error;
      this.ownFolder = makeScratchFolder();
      return this.build(file);
    }
    return code;
  }
}

function isIntact({ outputs = {}, realPaths = {} }: Code): boolean {
  return (
    Object.entries(realPaths).every(([file, real]) => statOf(file) && realPathOf(file) === real) &&
    Object.entries(outputs).every(([file, hash]) => digest(readIfThere(file) ?? '') === hash)
  );
}

// The `values` folder of a run: files that are named by their digests, and never change. Runs and the cache share
// one by hard links, so it takes its room once, and a run's folder is complete in itself and can simply be removed.

import fs from 'node:fs';
import path from 'node:path';
import { Hasher, listIfThere, statOf, temporaryName } from '@orch/files';
import type { RunsFolder } from '../state-folder.js';

const VALUES_FOLDER = 'values';
const DIGEST = /^[0-9a-f]{32}$/;
/** How many of the latest runs are searched for a copy. */
const RUNS_SEARCHED = 20;

export class ValueFiles {
  constructor(
    readonly folder: string,
    private readonly runs?: RunsFolder,
  ) {}

  static of(runs: RunsFolder, id: string): ValueFiles {
    return new ValueFiles(path.join(runs.run(id), VALUES_FOLDER), runs);
  }

  file(hash: string): string {
    if (!DIGEST.test(hash)) throw new Error(`"${hash}" does not name a stored value`);
    return path.join(this.folder, hash);
  }

  has(hash: string): boolean {
    return statOf(this.file(hash)) !== undefined;
  }

  /** A name under which to write a file that is then given to `add`. */
  temporary(): string {
    fs.mkdirSync(this.folder, { recursive: true });
    return temporaryName(path.join(this.folder, 'value'));
  }

  add(temporary: string, hash: string): void {
    fs.renameSync(temporary, this.file(hash));
    this.share(hash);
  }

  /** Makes its file the one at `source`. False if they cannot be linked. */
  link(source: string, hash: string): boolean {
    fs.mkdirSync(this.folder, { recursive: true });
    return relink(source, this.file(hash));
  }

  /** Earlier runs' copies give way to this one, which is known to be sound. */
  share(hash: string): void {
    for (const copy of this.copiesOf(hash)) relink(this.file(hash), copy);
  }

  takeAll(from: ValueFiles): void {
    for (const name of listIfThere(from.folder).filter((each) => !each.endsWith('.tmp'))) {
      fs.mkdirSync(this.folder, { recursive: true });
      const [source, target] = [path.join(from.folder, name), path.join(this.folder, name)];
      if (!relink(source, target)) fs.copyFileSync(source, target);
    }
  }

  /** Whether it has the file, undamaged, if need be from an earlier run. */
  async recover(hash: string): Promise<boolean> {
    for (const file of [this.file(hash), ...this.copiesOf(hash)]) {
      const stats = statOf(file);
      if (!stats || (await new Hasher().hash(file, stats)) !== hash) continue;
      if (!this.link(file, hash)) await fs.promises.copyFile(file, this.file(hash));
      return true;
    }
    return false;
  }

  private copiesOf(hash: string): string[] {
    const { runs } = this;
    const files = runs ? runs.ids().slice(-RUNS_SEARCHED) : [];
    return files
      .map((id) => ValueFiles.of(runs!, id).file(hash))
      .filter((file) => file !== this.file(hash) && statOf(file));
  }
}

function relink(source: string, target: string): boolean {
  if (source === target) return true;
  const temporary = temporaryName(target);
  try {
    fs.linkSync(source, temporary);
    fs.renameSync(temporary, target);
    return true;
  } catch {
    return false;
  } finally {
    // Renaming does nothing where the two are one file already.
    fs.rmSync(temporary, { force: true });
  }
}

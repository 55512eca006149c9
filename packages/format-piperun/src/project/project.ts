// Finds files in `.pipeline/` and `~/.piperun/`. The project's beat the user's.

import os from 'node:os';
import path from 'node:path';
import { didYouMean } from '@orch/core';
import { listIfThere, statOf } from '@orch/files';

const YAML = /\.ya?ml$/;

interface Found {
  file: string;
  /** Its name without the extension. */
  stem: string;
}

export function userFolder(): string {
  return path.join(os.homedir(), '.piperun');
}

export class Project {
  /** Where steps run. */
  readonly dir = process.cwd();
  readonly userFolder = userFolder();
  readonly decorators: string[];
  /** Strongest first. */
  private readonly folders: string[];

  /** `file` is the pipeline's. */
  constructor(file: string) {
    const own = [...new Set([this.dir, path.dirname(file)])].map((dir) => path.join(dir, '.pipeline'));
    this.folders = [...own, this.userFolder];
    this.decorators = own.flatMap((folder) => yamlFiles(folder, 'decorators')).map(({ file: each }) => each);
  }

  /** Every file of one of these names. One that ends in .yaml may end in .yml too. */
  findAll(...names: string[]): string[] {
    const spellings = names.flatMap((name) => [...new Set([name, name.replace(YAML, '.yml')])]);
    const candidates = this.folders.flatMap((folder) => spellings.map((name) => path.join(folder, name)));
    return candidates.filter((file) => statOf(file)?.isFile());
  }

  find(...names: string[]): string | undefined {
    return this.findAll(...names)[0];
  }

  all(kind: string): Found[] {
    return this.folders.flatMap((folder) => yamlFiles(folder, kind));
  }

  /** The mend for a group, task or connection that is not there. */
  hintFor(kind: string, name: string, file: string): string {
    const names = this.folders.flatMap((folder) => listIfThere(path.join(folder, kind)));
    const others = names.map((each) => each.replace(YAML, '')).filter((each) => each !== name);
    return didYouMean(name, others) ?? `it belongs in .pipeline/${kind}/${file} or ~/.piperun/${kind}/${file}`;
  }
}

/** KIND.yaml, and then the files in KIND/ by name. */
function yamlFiles(folder: string, kind: string): Found[] {
  const inside = listIfThere(path.join(folder, kind)).filter((name) => YAML.test(name));
  const names = [`${kind}.yaml`, `${kind}.yml`, ...inside.sort().map((name) => path.join(kind, name))];
  const found = names.map((name) => ({ file: path.join(folder, name), stem: path.parse(name).name }));
  return found.filter(({ file }) => statOf(file)?.isFile());
}

// A package.json, as far as orch reads it.

import path from 'node:path';
import { type Fields, InvalidInput, isFields } from '@orch/core';
import { displayPath } from '@orch/files';
import { readJsonFile } from '@orch/source';

export const MANIFEST = 'package.json';

const DEPENDENCY_KINDS = ['dependencies', 'devDependencies', 'optionalDependencies', 'peerDependencies'];

export interface Package {
  name: string;
  /** Relative to the workspace's root, which is `.` itself. */
  dir: string;
  /** The absolute path of its package.json. */
  file: string;
  fields: Fields;
  scripts: ReadonlyMap<string, string>;
  /** The packages of the workspace that it depends on. */
  dependencies: Package[];
}

/** Rejects with InvalidInput. It has no dependencies yet. */
export async function readPackage(root: string, dir: string): Promise<Package> {
  const file = path.join(root, dir, MANIFEST);
  const fields = await readJsonFile(file, 'package file');
  if (!isFields(fields)) throw new InvalidInput(`${displayPath(file)} must hold a JSON object`);
  const { name } = fields;
  if (name !== undefined && typeof name !== 'string')
    throw new InvalidInput(`${displayPath(file)}: "name" must be text`);
  const scripts = new Map(textsOf(fields.scripts));
  return { name: name || nameFromFolder(path.dirname(file)), dir, file, fields, scripts, dependencies: [] };
}

/** Each name that it depends on, with the range or place that it asks for. */
export function requestsOf({ fields }: Package): [name: string, specifier: string][] {
  return DEPENDENCY_KINDS.flatMap((kind) => textsOf(fields[kind]));
}

/** Package managers pass over entries that are not text, such as a list of comments under `//`. */
function textsOf(map: unknown): [string, string][] {
  return Object.entries(isFields(map) ? map : {}).filter(
    (entry): entry is [string, string] => typeof entry[1] === 'string',
  );
}

function nameFromFolder(folder: string): string {
  const parent = path.basename(path.dirname(folder));
  return parent.startsWith('@') ? `${parent}/${path.basename(folder)}` : path.basename(folder);
}

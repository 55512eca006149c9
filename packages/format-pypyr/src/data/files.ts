// Reads and writes files, with Python's errors. `file` is absolute, and `shown` is the path as the pipeline gave it.

import fs from 'node:fs';
import path from 'node:path';
import { statOf, writeAtomically } from '@orch/files';
import { Source } from '@orch/source';
import { asPyError } from '../values/errors.js';
import type { Value } from '../values/model.js';
import { decodeLines } from './encodings.js';
import { parseJson } from './json.js';
import { type Dialect, readYaml } from './yaml-read.js';

export type DataFormat = 'json' | 'yaml' | 'toml';

/** Runs a file operation, whose failure is then about `shown`. */
export function onFile<T>(shown: string, operation: () => T): T {
  try {
    return operation();
  } catch (error) {
    throw asPyError(error, shown);
  }
}

export function readBytes(file: string, shown: string): Buffer {
  return onFile(shown, () => fs.readFileSync(file));
}

export async function readData(
  format: DataFormat,
  file: string,
  shown: string,
  encoding: string | undefined,
  dialect: Dialect = 'data',
): Promise<Value> {
  const decoded = await decodeLines(readBytes(file, shown), format === 'toml' ? undefined : encoding);
  const text = decoded.replace(/^\uFEFF/, '');
  if (format === 'yaml') return readYaml(new Source(file, text), dialect);
  return format === 'json' ? parseJson(text) : (await import('./toml.js')).parseToml(text);
}

/** Makes the folders above it too. */
export function writeBytes(file: string, shown: string, bytes: Uint8Array, append = false): void {
  onFile(path.dirname(shown), () => fs.mkdirSync(path.dirname(file), { recursive: true }));
  onFile(shown, () => fs.writeFileSync(file, bytes, { flag: append ? 'a' : 'w' }));
}

/** Nobody sees the file half written. It keeps its mode, and a link to it stays a link. */
export function replaceBytes(file: string, shown: string, bytes: Uint8Array): void {
  onFile(shown, () => {
    const real = fs.realpathSync(file);
    const mode = statOf(real)!.mode & 0o7777;
    writeAtomically(real, bytes, mode);
    // The umask has had its say in the new file's mode.
    fs.chmodSync(real, mode);
  });
}

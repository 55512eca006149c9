// The tar step. Node has gzip built in, and the other compressions take their own programs.

import fs from 'node:fs';
import path from 'node:path';
import { messageOf } from '@orch/core';
import { errorCode, makeScratchFolder, statOf } from '@orch/files';
import { create, extract, type ReadEntry } from 'tar';
import { onFile } from '../data/files.js';
import type { Context } from '../run/context.js';
import type { Runtime } from '../run/runtime.js';
import { itemOf, itemsOf } from '../values/access.js';
import { missingKey, PyError, systemError } from '../values/errors.js';
import { truthy } from '../values/model.js';
import { str } from '../values/repr.js';
import { runOrThrow } from './processes.js';
import { asPath, Options } from './step.js';

/** `magic` is how a file in that format starts, in hexadecimal. */
const COMPRESSORS = [
  { format: 'xz', program: 'xz', magic: 'fd377a585a00' },
  { format: 'bz2', program: 'bzip2', magic: '425a68' },
  { format: 'zst', program: 'zstd', magic: '28b52ffd' },
];

export async function tar(context: Context, step: string): Promise<void> {
  const { runtime } = context;
  const old = { archive: 'tarArchive', extract: 'tarExtract', format: 'tarFormat' };
  const options = await Options.read(context, 'tar', step, old);
  const pairsOf = (action: string): string[][] =>
    itemsOf(options.optional(action) ?? []).map((item) => ['in', 'out'].map((end) => asPath(itemOf(item, end))));
  if (!truthy(options.optional('extract')) && !truthy(options.optional('archive'))) {
    throw missingKey(`tar must have extract or archive for ${step}.`);
  }
  const format = str(options.optional('format') ?? 'xz');
  const scratch = makeScratchFolder();
  try {
    const plain = path.join(scratch, 'archive.tar');
    for (const [from, to] of pairsOf('extract')) await unpack(runtime, from!, to!, plain);
    for (const [from, to] of pairsOf('archive')) await pack(runtime, from!, to!, format, plain);
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

async function runInto(runtime: Runtime, argv: string[], file: string): Promise<void> {
  fs.writeFileSync(file, '');
  await runOrThrow(runtime, { argv, redirects: { stdout: file } });
}

/** `plain` is a temporary file for the archive without its compression. */
async function pack(runtime: Runtime, from: string, to: string, format: string, plain: string): Promise<void> {
  const compressor = COMPRESSORS.find((each) => each.format === format);
  if (!compressor && !['', 'tar', 'gz'].includes(format)) {
    throw new PyError('tarfile.CompressionError', `unknown compression type '${format}'`);
  }
  const [source, target] = [from, to].map((name) => path.resolve(runtime.cwd, name)) as [string, string];
  const stats = statOf(source);
  if (!stats) throw systemError('ENOENT', from);
  const [cwd, entry] = stats.isDirectory() ? [source, '.'] : [path.dirname(source), `./${path.basename(source)}`];
  // The journal of this very run may lie in the folder.
  const filter = (name: string): boolean => path.basename(name) !== '.orch' && path.resolve(cwd, name) !== target;
  await create({ file: plain, cwd, gzip: format === 'gz', filter, strict: true }, [entry]);
  onFile(to, () => fs.writeFileSync(target, ''));
  if (compressor) await runInto(runtime, [compressor.program, '-c', plain], target);
  else fs.copyFileSync(plain, target);
}

async function unpack(runtime: Runtime, from: string, to: string, plain: string): Promise<void> {
  const [source, cwd] = [runtime.path(from), path.resolve(runtime.cwd, to)];
  const head = onFile(from, () => headOf(source));
  const compressor = COMPRESSORS.find(({ magic }) => head.startsWith(magic));
  if (compressor) await runInto(runtime, [compressor.program, '-dc', source], plain);
  onFile(to, () => fs.mkdirSync(cwd, { recursive: true }));
  // The library refuses `..`, and paths and links that lead out of the folder. `strict` makes each a failure.
  const options = { cwd, strict: true, preserveOwner: false, maxDecompressionRatio: Number.POSITIVE_INFINITY };
  const onReadEntry = (entry: ReadEntry): void => {
    entry.path = entry.path.replace(/^\/+/, '');
    entry.mode &&= entry.mode & 0o755;
  };
  try {
    extract({ ...options, file: compressor ? plain : source, onReadEntry, sync: true });
  } catch (error) {
    const name = /^TAR_(ENTRY_(ERROR|INFO)|SYMLINK)/.test(errorCode(error) ?? '')
      ? 'OutsideDestinationError'
      : 'ReadError';
    throw new PyError(`tarfile.${name}`, `cannot extract ${from}: ${messageOf(error)}`);
  }
}

function headOf(file: string): string {
  const [fd, head] = [fs.openSync(file, 'r'), Buffer.alloc(6)];
  try {
    return head.toString('hex', 0, fs.readSync(fd, head));
  } finally {
    fs.closeSync(fd);
  }
}

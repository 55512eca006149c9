// Many blobs as one stream: for each, in the order of their digests, its length in six bytes and then its contents.
// The names are not in it. Whoever reads a pack knows them, and checks each blob against its own.

import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import zlib from 'node:zlib';
import { temporaryName } from '@orch/files';
import type { LocalCache } from '@orch/store/cache';
import { Damaged, ServerError } from './errors.js';
import type { Body } from './server.js';

const LENGTH_BYTES = 6;
const CHUNK_BYTES = 1 << 18;
/** Brotli's fastest settings are several times as fast as gzip's, above all on what cannot be compressed. */
const PACK_OPTIONS = { chunkSize: CHUNK_BYTES, params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } };

export function sizeOfPack(local: LocalCache, hashes: readonly string[]): number {
  return hashes.reduce((sum, hash) => sum + LENGTH_BYTES + fs.statSync(local.blobFile(hash)).size, 0);
}

/** Small blobs share a chunk, as each chunk is compressed on its own. Rejects if a blob has been damaged. */
export async function* pack(local: LocalCache, hashes: readonly string[]): AsyncGenerator<Buffer> {
  let [pieces, size] = [[] as Buffer[], 0];
  for (const hash of hashes) {
    const file = local.blobFile(hash);
    const length = fs.statSync(file).size;
    const head = Buffer.alloc(LENGTH_BYTES);
    const sha256 = createHash('sha256');
    head.writeUIntBE(length, 0, LENGTH_BYTES);
    pieces.push(head);
    const isSmall = length <= CHUNK_BYTES;
    for await (const data of isSmall
      ? [fs.readFileSync(file)]
      : fs.createReadStream(file, { highWaterMark: CHUNK_BYTES })) {
      sha256.update(data);
      pieces.push(data);
      size += data.length;
      if (size < CHUNK_BYTES) continue;
      yield pieces.length === 1 ? data : Buffer.concat(pieces);
      [pieces, size] = [[], 0];
    }
    if (!sha256.digest('hex').startsWith(hash)) throw new Error('the local cache is damaged');
  }
  yield Buffer.concat(pieces);
}

/** Adds the blobs to the local cache. Rejects with Damaged. */
export async function unpack(
  local: LocalCache,
  hashes: readonly string[],
  chunks: AsyncIterable<Buffer> | Buffer,
): Promise<void> {
  const source = Buffer.isBuffer(chunks) ? undefined : chunks[Symbol.asyncIterator]();
  let rest = Buffer.isBuffer(chunks) ? chunks : Buffer.alloc(0);
  async function* take(bytes: number): AsyncGenerator<Buffer> {
    for (let left = bytes; left > 0; ) {
      if (rest.length === 0) rest = (await source?.next())?.value;
      if (!rest) throw new Damaged();
      const piece = rest.subarray(0, left);
      rest = rest.subarray(piece.length);
      left -= piece.length;
      yield piece;
    }
  }
  function takeWhole(bytes: number): Buffer | Promise<Buffer> {
    if (rest.length < bytes) return gather(take(bytes));
    const piece = rest.subarray(0, bytes);
    rest = rest.subarray(bytes);
    return piece;
  }
  try {
    for (const hash of hashes) {
      const length = (await takeWhole(LENGTH_BYTES)).readUIntBE(0, LENGTH_BYTES);
      if (!(await local.addBlob(hash, length <= CHUNK_BYTES ? await takeWhole(length) : take(length))))
        throw new Damaged();
    }
    if (rest.length > 0 || (source && !(await source.next()).done)) throw new Damaged();
  } finally {
    await source?.return?.();
  }
}

/** Rejects with Damaged beyond `maxBytes`. */
export async function gather(chunks: AsyncIterable<Buffer>, maxBytes = Number.POSITIVE_INFINITY): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > maxBytes) throw new Damaged();
    pieces.push(chunk);
  }
  return Buffer.concat(pieces);
}

function through(chunks: AsyncIterable<Buffer>, transform: zlib.BrotliCompress): AsyncIterable<Buffer> {
  // An error reaches whoever reads the result.
  return pipeline(Readable.from(chunks, { objectMode: false }), transform, () => {});
}

export async function* decompressed(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* through(chunks, zlib.createBrotliDecompress({ chunkSize: CHUNK_BYTES }));
  } catch (error) {
    throw error instanceof ServerError ? error : new Damaged();
  }
}

export function bodyOf(data: Buffer): Body {
  return { size: data.length, sha256: createHash('sha256').update(data).digest('hex'), chunks: () => [data] };
}

/** S3 must be told a body's size and digest first, so it is compressed into a file. That has no name, and lies `near`. */
export async function withCompressed(
  chunks: AsyncIterable<Buffer>,
  near: string,
  use: (body: Body) => Promise<void>,
): Promise<void> {
  const name = temporaryName(near);
  const file = await fs.promises.open(name, 'wx+', 0o600);
  const sha256 = createHash('sha256');
  let size = 0;
  async function* read(): AsyncGenerator<Buffer> {
    for (let at = 0; at < size; ) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, at);
      if (bytesRead === 0) return;
      at += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }
  try {
    fs.rmSync(name, { force: true });
    for await (const chunk of through(chunks, zlib.createBrotliCompress(PACK_OPTIONS))) {
      sha256.update(chunk);
      size += chunk.length;
      await file.appendFile(chunk);
    }
    await use({ size, sha256: sha256.digest('hex'), chunks: read });
  } finally {
    await file.close();
  }
}

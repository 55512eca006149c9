// Reads a named pipe to which nothing may ever write, as when the password manager that serves it is not running.

import fs from 'node:fs';
import { InvalidInput } from '@orch/core';
import { causeOf, displayPath, errorCode } from '@orch/files';

const POLL_MS = 10;
const MAX_BYTES = 64 << 20;
export const WRITER_WAIT_MS = 5000;
/** A writer that is there may be waiting for its user's consent. */
const ANSWER_WAIT_MS = 120_000;

/** Undefined if no writer comes. */
export function readNamedPipe(file: string): Buffer | undefined {
  let fd: number | undefined;
  try {
    fd = fs.openSync(file, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    return readToEnd(fd);
  } catch (error) {
    throw new InvalidInput(`cannot read the named pipe ${displayPath(file)}: ${causeOf(error)}`);
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function readToEnd(fd: number): Buffer | undefined {
  const [start, buffer, chunks] = [performance.now(), Buffer.allocUnsafe(1 << 16), [] as Buffer[]];
  const sleeper = new Int32Array(new SharedArrayBuffer(4));
  for (let total = 0, hadWriter = false; total <= MAX_BYTES; ) {
    const count = readSome(fd, buffer);
    if (count === 0 && hadWriter) return Buffer.concat(chunks);
    hadWriter ||= count !== 0;
    const waitedMs = performance.now() - start;
    if (!hadWriter && waitedMs > WRITER_WAIT_MS) return undefined;
    if (waitedMs > ANSWER_WAIT_MS) throw new Error('its writer has not finished within 2 minutes');
    if (count) chunks.push(Buffer.from(buffer.subarray(0, count)));
    else Atomics.wait(sleeper, 0, 0, POLL_MS);
    total += count ?? 0;
  }
  throw new Error('it is over the limit of 64 MiB');
}

/** 0 while the pipe has no writer, and undefined while its writer is silent. */
function readSome(fd: number, buffer: Buffer): number | undefined {
  try {
    return fs.readSync(fd, buffer);
  } catch (error) {
    if (errorCode(error) === 'EAGAIN') return undefined;
    throw error;
  }
}

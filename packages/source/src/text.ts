// Reads text as people save it, and turns offsets into positions.

import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import path from 'node:path';
import { didYouMean, InvalidInput, type Location } from '@orch/core';
import { causeOf, displayPath, errorCode, listIfThere } from '@orch/files';

const MIB = 1 << 20;

export class Source {
  private lineStarts: number[] | undefined;

  /** `file` is absolute. */
  constructor(
    readonly file: string,
    readonly text: string,
  ) {}

  at(offset: number, length?: number): Location {
    this.lineStarts ??= [0, ...Array.from(this.text.matchAll(/\n/g), (match) => match.index + 1)];
    let [low, high] = [0, this.lineStarts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.lineStarts[middle]! <= offset) low = middle;
      else high = middle - 1;
    }
    const start = this.lineStarts[low]!;
    const source = this.text.slice(start, this.lineStarts[low + 1]).replace(/\r?\n$/, '');
    return { file: displayPath(this.file), line: low + 1, column: offset - start + 1, source, length };
  }
}

/** Reads a pipeline or a like file. Every kind of line end becomes `\n`. */
export function readSource(file: string, what = 'pipeline file'): Source {
  return withNewlines(readText(file, what, 64));
}

export function withNewlines({ file, text }: Source): Source {
  return new Source(file, text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text);
}

export function readText(file: string, what: string, limitMib: number): Source {
  const shown = displayPath(file);
  const tooLarge = (): InvalidInput => new InvalidInput(`the ${what} ${shown} is over the limit of ${limitMib} MiB`);
  try {
    const stats = fs.statSync(file);
    if (stats.size > limitMib * MIB) throw tooLarge();
    const bytes = stats.isFile() || stats.isDirectory() ? fs.readFileSync(file) : readStream(file, limitMib * MIB);
    if (bytes.length > limitMib * MIB) throw tooLarge();
    return new Source(file, decodeText(file, bytes));
  } catch (error) {
    const code = errorCode(error);
    if (error instanceof InvalidInput) throw error;
    if (code === 'ERR_STRING_TOO_LONG') throw tooLarge();
    if (code === 'EISDIR') throw new InvalidInput(`${shown} is a folder, not a ${what}`);
    if (code !== 'ENOENT') throw new InvalidInput(`cannot read the ${what} ${shown}: ${causeOf(error)}`);
    throw new InvalidInput(`the ${what} ${shown} does not exist`, suggestFile(file));
  }
}

/** A pipe or a device has no size to go by, and may have no end. Stops once it has more than `limit` bytes. */
function readStream(file: string, limit: number): Buffer {
  const fd = fs.openSync(file, 'r');
  try {
    const buffer = Buffer.allocUnsafe(1 << 16);
    const chunks: Buffer[] = [];
    for (let total = 0, count = 1; count > 0 && total <= limit; total += count) {
      count = fs.readSync(fd, buffer);
      chunks.push(Buffer.from(buffer.subarray(0, count)));
    }
    return Buffer.concat(chunks);
  } finally {
    fs.closeSync(fd);
  }
}

export function suggestFile(file: string): string | undefined {
  return didYouMean(path.basename(file), listIfThere(path.dirname(file)));
}

export function decodeText(file: string, bytes: Buffer): string {
  const [first, second] = bytes;
  const little = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const big = (first === 0xfe && second === 0xff) || first === 0;
  let text: string;
  if (little || big) {
    const even = bytes.subarray(0, bytes.length & ~1);
    text = (big ? even.swap16() : even).toString('utf16le');
  } else {
    text = bytes.toString();
    if (!isUtf8(bytes)) throw notText(file, text, text.indexOf('\uFFFD'));
  }
  if (text.includes('\0')) throw notText(file, text, text.indexOf('\0'));
  return text.startsWith('\uFEFF') ? text.replace(/^\uFEFF+/, '') : text;
}

function notText(file: string, text: string, offset: number): InvalidInput {
  const location = new Source(file, text).at(offset);
  return new InvalidInput([
    { message: 'the encoding is neither UTF-8 nor UTF-16', location, hint: 'save it as UTF-8' },
  ]);
}

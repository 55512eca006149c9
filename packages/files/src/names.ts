// File names that are not UTF-8. Each stray byte is kept as a lone surrogate, as Python keeps it, so that a name is
// still a string, survives JSON, and leads back to its file.

import { isUtf8 } from 'node:buffer';

const STRAY_BYTE = /([\udc80-\udcff])/u;
const OFFSET = 0xdc00;

export function hasStrayBytes(name: string): boolean {
  // The first answers at once for nearly every name.
  return !name.isWellFormed() && STRAY_BYTE.test(name);
}

export function decodeName(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return Array.from(bytes, (byte) => String.fromCharCode(byte < 0x80 ? byte : OFFSET + byte)).join('');
}

/** The path as `fs` has to be given it. */
export function nativePath(file: string): string | Buffer {
  if (!hasStrayBytes(file)) return file;
  const pieces = file.split(STRAY_BYTE);
  return Buffer.concat(
    pieces.map((piece, i) => (i % 2 ? Buffer.of(piece.charCodeAt(0) - OFFSET) : Buffer.from(piece))),
  );
}

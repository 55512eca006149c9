// The requests that the launcher takes and the records that it sends. launcher/wire.c is the other end.

import { connect, type Socket } from 'node:net';
import { getSystemErrorMap } from 'node:util';

/** As in launcher/launcher.h. */
export const RECORD = {
  listening: 'l',
  started: 's',
  failed: 'f',
  exited: 'x',
  usage: 'u',
  empty: 'e',
  waiting: 'w',
  done: 'd',
} as const;

const LENGTH_DIGITS = 8;
const HEAD_BYTES = 5;
/** Some versions of Node pad an abstract address to the full length and some do not, so it has that length. */
const ADDRESS_LENGTH = 107;
const buffer = Buffer.allocUnsafe(1 << 16);

/** `payload` is valid only during the call. */
type OnRecord = (kind: string, payload: Buffer) => void;

/** Each field is `name=value`, and holds no NUL. */
export function encodeRequest(fields: readonly string[]): string {
  const text = `${fields.join('\0')}\0`;
  return Buffer.byteLength(text).toString(16).padStart(LENGTH_DIGITS, '0') + text;
}

export function numberAt(payload: Buffer, index: number): number {
  return payload.readDoubleLE(8 * index);
}

/** The error in a `failed` record, in the form of Node's own. */
export function errorIn(payload: Buffer): Error {
  const errno = -numberAt(payload, 0);
  const [code, text] = getSystemErrorMap().get(errno) ?? ['UNKNOWN', `error ${-errno}`];
  return Object.assign(new Error(`${code}: ${text}`), { code, errno });
}

/** Gives a function to which the bytes of a stream are handed, in pieces of any size. */
export function recordReader(onRecord: OnRecord): (data: Buffer) => void {
  let rest: Buffer | undefined;
  return (piece) => {
    const data = rest ? Buffer.concat([rest, piece]) : piece;
    let at = 0;
    while (at + HEAD_BYTES <= data.length) {
      const end = at + HEAD_BYTES + data.readUInt32LE(at);
      if (end > data.length) break;
      onRecord(String.fromCharCode(data[at + HEAD_BYTES - 1]!), data.subarray(at + HEAD_BYTES, end));
      at = end;
    }
    rest = at < data.length ? Buffer.from(data.subarray(at)) : undefined;
  };
}

/** It need not be secret, as the launcher checks who connects. */
export function newAddress(): string {
  return `launcher-${process.pid}-${Math.random().toString(36).slice(2)}`.padEnd(ADDRESS_LENGTH, '-');
}

export function connectTo(address: string, onRecord?: OnRecord): Socket {
  const path = `\0${address}`;
  if (!onRecord) return connect({ path });
  const read = recordReader(onRecord);
  const callback = (length: number): boolean => {
    read(buffer.subarray(0, length));
    return true;
  };
  return connect({ path, onread: { buffer, callback } });
}

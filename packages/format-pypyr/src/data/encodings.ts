// Text encodings, by Python's names and as strict as Python's.

import { isUtf8 } from 'node:buffer';
import { PyError } from '../values/errors.js';

const ALIASES: Record<string, string> = { latin: 'latin1', u8: 'utf8', sjis: 'shiftjis' };

function canonical(encoding: string): string {
  const name = encoding.toLowerCase().replace(/[^a-z\d]/g, '');
  return Object.hasOwn(ALIASES, name) ? ALIASES[name]! : name;
}

async function codecOf(encoding: string): Promise<{ decode(bytes: Buffer): string; encode(text: string): Buffer }> {
  const { default: iconv } = await import('iconv-lite');
  const wanted = canonical(encoding);
  const name: string = wanted.replace(/sig$/, '');
  const marked = /^utf(8sig|16|32)$/.test(wanted);
  if (!iconv.encodingExists(name)) throw new PyError('LookupError', `unknown encoding: ${encoding}`);
  return {
    decode: (bytes) => iconv.decode(bytes, name, { stripBOM: marked }),
    encode: (text) => iconv.encode(text, name, { addBOM: marked }),
  };
}

export async function decodeText(bytes: Buffer, encoding = 'utf-8'): Promise<string> {
  const name = canonical(encoding);
  const text = name === 'utf8' ? bytes.toString() : (await codecOf(encoding)).decode(bytes);
  const faulty = name.startsWith('utf8') ? !isUtf8(bytes) : !name.startsWith('utf') && text.includes('\uFFFD');
  if (!faulty) return text;
  const at = text.indexOf('\uFFFD');
  const position = name.startsWith('utf8') ? Buffer.byteLength(text.slice(0, at)) : at;
  const byte = bytes[position]?.toString(16);
  throw new PyError('UnicodeDecodeError', `'${encoding}' codec can't decode byte 0x${byte} in position ${position}`);
}

export async function encodeText(text: string, encoding = 'utf-8'): Promise<Buffer> {
  if (canonical(encoding) === 'utf8') return Buffer.from(text);
  const codec = await codecOf(encoding);
  const bytes = codec.encode(text);
  // The library writes "?" for what it cannot encode.
  const back = codec.decode(bytes);
  if (back === text) return bytes;
  const at = text.split('').findIndex((unit, i) => unit !== back[i]);
  throw new PyError('UnicodeEncodeError', `'${encoding}' codec can't encode character '${text[at]}' in position ${at}`);
}

/** For adding to a file that is not empty, which has its byte order mark already if its encoding has one. */
export async function encodeMore(text: string, encoding?: string): Promise<Buffer> {
  return (await encodeText(text, encoding)).subarray((await encodeText('', encoding)).length);
}

/** Python reads every kind of line end as `\n`. */
export async function decodeLines(bytes: Buffer, encoding?: string): Promise<string> {
  return (await decodeText(bytes, encoding)).replace(/\r\n?/g, '\n');
}

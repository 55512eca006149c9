// Reads the tracer's log. packages/process/launcher/trace-log.c writes it.

import { isUtf8 } from 'node:buffer';

/** As much of `fs.Stats` as the tracer reports. */
export interface Stat {
  mode: number;
  size: number;
  mtimeMs: number;
  ctimeMs: number;
  ino: number;
  nlink: number;
}

const FILE_OPERATIONS = [
  'open',
  'run',
  'examine',
  'list',
  'link',
  'replace',
  'change',
  'create',
  'mkdir',
  'unlink',
  'rmdir',
  'move',
] as const;

export type FileOperation = (typeof FILE_OPERATIONS)[number];
/** About a socket or the trace itself. The call's `path` is then an address or a reason. */
export type Note = 'begin' | 'end' | 'refused' | 'full' | 'unseen' | 'running' | 'ptrace' | 'connect' | 'listen';

/** Reported just before it was made, so it may have failed. */
export interface Call {
  operation: FileOperation | Note;
  program: string;
  /** Absolute, with links resolved. */
  path: string;
  /** The path as it was asked for, from its first link on. Empty if it has no link. */
  via: string;
  /** What was there. */
  found: Stat | undefined;
  /** A link's target, a folder's names, or the digest of a file that is about to be changed. */
  detail: string;
}

export type Kind = 'missing' | 'file' | 'folder' | 'link' | 'other';

const KINDS: Record<number, Kind> = { 8: 'file', 4: 'folder', 10: 'link' };
const FIELDS = 6;
const isAboutFile = new Set<string>(FILE_OPERATIONS);

export function kindOf(stat: Pick<Stat, 'mode'> | undefined): Kind {
  return stat ? (KINDS[stat.mode >> 12] ?? 'other') : 'missing';
}

export function isExecutable(stat: Stat | undefined): boolean {
  return kindOf(stat) === 'file' && (stat!.mode & 0o100) !== 0;
}

export function isFileCall({ operation }: Call): boolean {
  return isAboutFile.has(operation);
}

/** The sums are Node's own, so that equal times compare equal. */
function parseStat(text: string): Stat | undefined {
  if (!text) return undefined;
  const [mode = 0, size = 0, mtime = 0, mtimeNs = 0, ctime = 0, ctimeNs = 0, ino = 0, nlink = 0] = text
    .split(' ')
    .map(Number);
  return { mode, size, mtimeMs: mtime * 1e3 + mtimeNs / 1e6, ctimeMs: ctime * 1e3 + ctimeNs / 1e6, ino, nlink };
}

/** The log may still be growing. A record that is not whole yet is left out. */
export function parseCalls(log: Buffer): Call[] {
  const calls: Call[] = [];
  const isText = isUtf8(log);
  const fields = log.toString().split('\0');
  for (let at = 0; at + FIELDS < fields.length; at += FIELDS) {
    const [operation, program = '', path = '', via = '', found = '', detail = ''] = fields.slice(at, at + FIELDS);
    const call = { operation: operation as Call['operation'], program, path, via, found: parseStat(found), detail };
    const isGarbled = !isText && `${path}${via}${operation === 'list' ? '' : detail}`.includes('\uFFFD');
    calls.push(isGarbled ? { ...call, operation: 'unseen', path: `used ${path}, whose name is not UTF-8` } : call);
  }
  return calls;
}

// Small file operations that several packages need to do in the same way.

import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { nativePath } from './names.js';

let temporaries = 0;

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** A system error's cause in words, without the call and path that Node adds. */
export function causeOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return /^[A-Z0-9]+: ([^,]+),/.exec(message)?.[1] ?? message;
}

/** A name beside `file` that no other process or thread picks. */
export function temporaryName(file: string): string {
  return path.join(path.dirname(file), `.${process.pid}-${Math.random().toString(36).slice(2)}-${temporaries++}.tmp`);
}

/** A reader sees the old file or the new one, never a part. */
export function writeAtomically(file: string, data: string | Uint8Array, mode?: number): void {
  const temporary = temporaryName(file);
  try {
    fs.writeFileSync(temporary, data, { mode });
    fs.renameSync(temporary, file);
  } catch (error) {
    fs.rmSync(temporary, { force: true });
    throw error;
  }
}

const pause = new Int32Array(new SharedArrayBuffer(4));

/** Writes everything, waiting for a slow reader even where the descriptor does not block. */
export function writeFully(fd: number, data: string | Uint8Array): void {
  const bytes = typeof data === 'string' ? Buffer.from(data) : data;
  for (let written = 0; written < bytes.length; ) {
    try {
      written += fs.writeSync(fd, bytes, written);
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') throw error;
      Atomics.wait(pause, 0, 0, 1);
    }
  }
}

/** Undefined for anything that cannot be looked at, such as a path through a file. */
export function statOf(file: string, followLinks = true): fs.Stats | undefined {
  try {
    return (followLinks ? fs.statSync : fs.lstatSync)(nativePath(file), { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** The path itself, if there is no such file. */
export function realPathOf(file: string): string {
  return statOf(file) ? fs.realpathSync.native(file) : file;
}

export function readIfThere(file: string): Buffer | undefined {
  try {
    return fs.readFileSync(file);
  } catch {
    return undefined;
  }
}

/** Node reads text in a third of the calls that it takes for bytes. */
export function textIfThere(file: string): string | undefined {
  try {
    return fs.readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
}

export function listIfThere(folder: string): string[] {
  try {
    return fs.readdirSync(folder);
  } catch {
    return [];
  }
}

export function findProgram(name: string, cwd: string, searchPath: string): string | undefined {
  for (const folder of name.includes('/') ? [''] : searchPath.split(':')) {
    const file = path.resolve(cwd, folder, name);
    const stats = statOf(file);
    if (stats?.isFile() && stats.mode & 0o111) return file;
  }
  return undefined;
}

/** A folder and all those above it. */
export function foldersUpFrom(folder: string): string[] {
  const folders = [folder];
  for (let at = folder; at !== path.dirname(at); at = path.dirname(at)) folders.push(path.dirname(at));
  return folders;
}

/** A path as the user would type it from the current folder. */
export function displayPath(file: string): string {
  const relative = path.relative(process.cwd(), file);
  return relative.startsWith('../../../') ? file : relative || '.';
}

function temporaryRoots(): string[] {
  return [os.tmpdir(), '/tmp', '/dev/shm'];
}

/** A larger folder takes long to list. */
const SMALL_FOLDER_BYTES = 1 << 16;
let scratchPrefix: string | undefined;

/** Stands for this host and namespace, as a temporary folder may be shared with others, where pids mean nothing. */
function pidScope(): string {
  const scope = `${os.hostname()} ${statOf('/proc/self/ns/pid')?.ino}`;
  return [...scope].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) >>> 0, 0).toString(36);
}

/** Another user's counts too. */
export function processExists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

/** Unlike `!processExists`, it is false for what is no pid, as files are removed on its word. */
function isGone(pid: number): boolean {
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === 'ESRCH';
  }
}

/** Removes the scratch folders of processes that have gone. Their names begin with the prefix and a pid. */
function removeAbandoned(root: string, prefix: string): void {
  if ((statOf(root)?.size ?? 0) > SMALL_FOLDER_BYTES && Math.random() > 0.02) return;
  for (const name of listIfThere(root)) {
    if (!name.startsWith(prefix) || !isGone(Number.parseInt(name.slice(prefix.length), 10))) continue;
    const folder = path.join(root, name);
    try {
      if (fs.lstatSync(folder).uid === process.getuid?.()) fs.rmSync(folder, { recursive: true, force: true });
    } catch {
      // Another run may be at it too.
    }
  }
}

/** A new folder that only this user can enter. If this process is killed, a later one removes it. */
export function makeScratchFolder(): string {
  const isFirst = scratchPrefix === undefined;
  scratchPrefix ??= `orch-${pidScope()}-`;
  let failure: unknown;
  for (const root of temporaryRoots()) {
    try {
      const folder = fs.mkdtempSync(path.join(path.resolve(root), `${scratchPrefix}${process.pid}-`));
      if (isFirst) removeAbandoned(root, scratchPrefix);
      return folder;
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure;
}

let userCache: string | undefined;

/** Where compiled code is kept. Code is run from it, so it must be a folder that nobody else can write. */
export function userCacheFolder(): string {
  if (userCache) return userCache;
  const { XDG_CACHE_HOME: xdg, HOME: home } = process.env;
  const uid = process.getuid?.();
  const candidates = [xdg && path.join(xdg, 'orch'), home && path.join(home, '.cache', 'orch')];
  for (const folder of [...candidates, path.join(os.tmpdir(), `orch-cache-${uid}`)]) {
    if (!folder || !path.isAbsolute(folder)) continue;
    try {
      fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
      fs.accessSync(folder, fs.constants.W_OK);
      const stats = fs.lstatSync(folder);
      if (!stats.isDirectory() || stats.uid !== uid || stats.mode & 0o022) continue;
      userCache = fs.realpathSync(folder);
      return userCache;
    } catch {
      // The next place may do.
    }
  }
  userCache = makeScratchFolder();
  return userCache;
}

const UNUSED_FOR_MS = 30 * 24 * 3600 * 1000;

/** Call after adding to a folder of the user's cache. Now and then it removes what has long been unused. */
export function pruneSometimes(folder: string): void {
  if (Math.random() > 0.02) return;
  for (const name of listIfThere(folder)) {
    const stats = statOf(path.join(folder, name));
    if (!stats || Date.now() - Math.max(stats.atimeMs, stats.mtimeMs) < UNUSED_FOR_MS) continue;
    fs.rmSync(path.join(folder, name), { force: true });
  }
}

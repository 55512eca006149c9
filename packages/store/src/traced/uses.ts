// Folds a step's calls into what it did with each path. No I/O.

import { type Call, isFileCall, kindOf, type Stat } from './calls.js';

/** How much a step has learnt of what it found at a path. Each includes those before it. */
export const Look = { none: 0, existence: 1, examined: 2, contents: 3 } as const;

export interface Listing {
  /** Each with a letter for its kind before it. */
  names: string[];
  program: string;
}

export interface Use {
  readonly path: string;
  /** The number of the step's first call for it. */
  readonly firstAt: number;
  /** What was there when the step first came to it. */
  found: Stat | undefined;
  /** Its digest or its link's target as it was found, where the tracer gave one. */
  before?: string;
  look: number;
  /** The programs that looked at what was found. */
  lookers: string[];
  /** The paths by which it was reached. */
  vias: string[];
  listings?: Listing[];
  isRun?: boolean;
  /** The step tried to change it. Only what is there afterwards tells whether it did. */
  isWritten?: boolean;
  /** It was taken away, or the step made sure that it was not there. */
  isGone?: boolean;
  /** The program that first tried to remove it, and the number of that call. */
  remover?: string;
  removedAt?: number;
  /** It was a folder already when the step tried to make it. */
  isEnsured?: boolean;
  /** The step gave it another name, which changes its ctime. */
  isLinked?: boolean;
  /** The inode, if it had several names when the step came to write it. */
  sharedInode?: number;
  /** It changed between two calls, and not by the step. */
  isDisturbed?: boolean;
}

/** Whether what is there has stayed as the step found it. A folder's names are a matter for its listings. */
export function isAsFound({ found, isLinked }: Use, now: Stat | undefined): boolean {
  if (!found || !now) return found === now;
  if (kindOf(found) !== 'file') return found.mode === now.mode && (kindOf(found) === 'folder' || found.ino === now.ino);
  if (found.mode !== now.mode || found.ino !== now.ino || found.size !== now.size) return false;
  return found.mtimeMs === now.mtimeMs && (found.ctimeMs === now.ctimeMs || isLinked || found.nlink + now.nlink > 2);
}

function addOnce(list: string[], item: string): void {
  if (!list.includes(item)) list.push(item);
}

function apply(use: Use, { operation, program, via, found, detail }: Call, at: number): void {
  const kind = kindOf(found);
  if (!use.isWritten && !isAsFound(use, found)) {
    // Steps may make a folder at the same time.
    if (operation === 'mkdir' && kind === 'folder' && !use.found) [use.found, use.look] = [found, Look.none];
    else use.isDisturbed = true;
  }
  if (use.found && !found) use.isGone = true;
  const isOriginal = !use.isGone && isAsFound(use, found);
  const look = (level: number): void => {
    if (!isOriginal) return;
    use.look = Math.max(use.look, level);
    addOnce(use.lookers, program);
  };
  if (isOriginal && detail && operation !== 'list') use.before ??= detail;
  addOnce(use.vias, via || use.path);
  if ((operation === 'change' || operation === 'replace') && kind === 'file' && found!.nlink > 1)
    use.sharedInode = found!.ino;
  // A folder can be removed or replaced only if it is empty.
  if (operation === 'list' || (kind === 'folder' && (operation === 'rmdir' || operation === 'replace'))) {
    use.listings ??= [];
    use.listings.push({ names: detail.split('/').slice(0, -1), program });
  }

  switch (operation) {
    case 'run':
    case 'link':
    case 'open':
      if (kind !== 'folder' || !use.isEnsured) look(kind === 'folder' ? Look.examined : Look.contents);
      use.isRun ||= operation === 'run';
      use.isLinked ||= operation === 'link';
      return;
    case 'examine':
      // `mkdir -p` looks at a folder only to see why it could not make it.
      if (!use.isEnsured) look(Look.examined);
      return;
    case 'list':
      look(Look.examined);
      return;
    case 'replace':
      use.isWritten = true;
      return;
    case 'change':
    case 'move':
      look(Look.contents);
      use.isWritten ||= found !== undefined || operation === 'change';
      return;
    case 'create':
      look(Look.examined);
      use.isWritten ||= !found;
      return;
    case 'mkdir':
      if (kind !== 'folder') look(Look.existence);
      else if (isOriginal && !use.isWritten) use.isEnsured = true;
      use.isWritten ||= !found;
      return;
    case 'unlink':
    case 'rmdir':
      look(Look.existence);
      if (isOriginal) [use.remover, use.removedAt] = [use.remover ?? program, at];
      use.isWritten ||= found !== undefined;
      use.isGone ||= !found;
  }
}

export function usesOf(calls: readonly Call[]): Map<string, Use> {
  const uses = new Map<string, Use>();
  for (const [at, call] of calls.entries()) {
    if (!isFileCall(call)) continue;
    let use = uses.get(call.path);
    if (!use) {
      use = { path: call.path, firstAt: at, found: call.found, look: Look.none, lookers: [], vias: [] };
      uses.set(call.path, use);
    }
    apply(use, call, at);
  }
  return uses;
}

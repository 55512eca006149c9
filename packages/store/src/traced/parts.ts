// The kinds of part that tracing adds to an entry. A part's name says what to look at, and its value what was there.
// The names and the values are a stored format.

import path from 'node:path';
import { digest } from '@orch/files';
import { MISSING, parsePart, verbFor } from '../reuse/key-parts.js';
import { kindOf, type Stat } from './calls.js';

/** What comes before the name in a sentence. */
const KINDS = {
  /** In the project: the contents and executable bit, a link's target, or that it is a folder or missing. */
  file: 'the file',
  /** In the project: only what kind of thing it is. */
  kind: 'the file',
  /** An output that was executable before the step wrote into it. */
  executable: 'the executable file',
  /** `FOLDER//NAME/NAME…`: the folder's names, less those given and the outputs of unordered steps. See `everyOf`. */
  names: 'the list of files in',
  /** A folder that the step makes unless it is there. */
  ensured: 'the folder',
  /** A folder that the step made. It has to be missing, or to hold only outputs that nobody has edited. */
  made: 'the folder',
  /** A folder that the step removes with `rm -r`, whatever it holds. */
  emptied: 'the folder',
  /** A file that a service changes, and so may have changed already: how the step's ancestors left it. */
  seed: 'what an ancestor put into',
  /** When each `file` was last written. */
  times: '',
  /** Git's index, by its entries. */
  index: "git's index",
  /** As `file`, but links are followed. */
  outside: 'the file',
  /** A link outside the project that was read as a link. */
  link: 'the link',
  /** As `outside`, in every folder above the project. */
  above: 'above the project, the file',
  /** What the step's PATH finds by that name. */
  program: 'the program',
  /** Where it finds it, for a program that reads files from beside itself. */
  installed: 'the place of the program',
  /** The inherited variables, for a class that started a program. A command has them in its key. */
  inherited: '',
  /** The project's own path, if an output holds that. */
  project: '',
} as const;

export type FileKind = keyof typeof KINDS;

/** The value of a part that only has to hold. */
export const FITS = 'fits';

export function filePart(kind: FileKind, name = ''): string {
  return `${kind}:${name}`;
}

/** Among the names that a `names` part gives: files with this one's extension count, whoever has made them. */
export function everyOf(name: string): string {
  return `\n${path.extname(name)}`;
}

/** Undefined for any other part, such as a class's reads of the context. */
export function parseFilePart(part: string): { kind: FileKind; name: string; excluded?: string[] } | undefined {
  // Nearly all are of this kind.
  if (part.startsWith('file:')) return { kind: 'file', name: part.slice('file:'.length) };
  const { kind, name = '' } = parsePart(part);
  if (!Object.hasOwn(KINDS, kind)) return undefined;
  const end = kind === 'names' ? name.lastIndexOf('//') : -1;
  if (end < 0) return { kind: kind as FileKind, name };
  return { kind: 'names', name: name.slice(0, end), excluded: name.slice(end + 2).split('/') };
}

/** `detail` is a file's digest or a link's target. */
export function describeFile(stat: Pick<Stat, 'mode'> | undefined, detail: string | undefined): string {
  const kind = kindOf(stat);
  if (kind === 'link') return `link ${detail}`;
  return kind === 'file' ? `${detail ?? 'unreadable'}${stat!.mode & 0o100 ? 'x' : ''}` : kind;
}

export function describeNames(names: string[]): string {
  return digest(names.sort().join('/'));
}

export function describeTimes(parts: readonly string[], statOf: (name: string) => Stat | undefined): string {
  const names = parts.flatMap((part) => (part.startsWith('file:') ? [part.slice('file:'.length)] : [])).sort();
  const timeOf = (stat: Stat | undefined): number => (kindOf(stat) === 'file' ? stat!.mtimeMs : 0);
  return digest(names.map((name) => timeOf(statOf(name))).join());
}

export function describeFileChange(part: string, before: string | undefined, after: string | undefined): string {
  const { kind, name } = parseFilePart(part)!;
  if (kind === 'times') return 'the time of a file changed, and it builds on earlier outputs';
  if (kind === 'inherited') return 'a variable changed, and it passes them all on to a program';
  if (kind === 'project') return "the project has moved, and one of its outputs holds the project's path";
  if (kind === 'made') return `the folder ${name}, which it makes, holds a file that it did not leave there`;
  if (kind === 'executable') return `${name}, which it writes into, is no longer an executable file`;
  if (kind === 'index') return `${KINDS.index} changed`;
  const isFolder = before === 'folder' || after === 'folder' || (kind === 'names' && after === MISSING);
  return `${isFolder ? 'the folder' : KINDS[kind]} ${name} ${verbFor(before, after)}`;
}

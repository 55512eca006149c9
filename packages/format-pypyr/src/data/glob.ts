// Python's `glob.glob(pattern, recursive=True)`. Unlike orch's own globs, wildcards skip hidden files, braces are
// ordinary characters, and a match is spelled as its pattern was.

import fs from 'node:fs';
import path from 'node:path';
import { statOf } from '@orch/files';

export function glob(pattern: string, cwd: string): string[] {
  // Not path.resolve, which would drop a closing slash and work out `..` without regard to links.
  const absolute = (name: string): string => (path.isAbsolute(name) ? name : `${cwd}/${name}`);

  /** `prefix` is a folder: empty, or ending in a slash. */
  function* below(prefix: string): Generator<string> {
    for (const name of list(absolute(prefix)).filter((each) => !each.startsWith('.'))) {
      yield prefix + name;
      yield* below(`${prefix}${name}/`);
    }
  }

  function* expand(prefix: string, [part, ...rest]: readonly string[]): Generator<string> {
    let found: string[];
    if (part === '**') found = statOf(absolute(prefix)) ? [prefix, ...below(prefix)] : [];
    else if (/[*?[]/.test(part!)) found = matching(list(absolute(prefix)), part!).map((name) => prefix + name);
    else found = rest.length > 0 || statOf(absolute(prefix + part), false) ? [prefix + part] : [];
    for (const name of found) {
      if (rest.length === 0) yield name;
      else yield* expand(part === '**' && name === prefix ? prefix : `${name}/`, rest);
    }
  }

  return [...expand('', pattern.split('/'))].filter(Boolean);
}

/** In the folder's own order, as Python lists it. */
function list(folder: string): string[] {
  const names: string[] = [];
  try {
    const entries = fs.opendirSync(folder);
    for (let entry = entries.readSync(); entry; entry = entries.readSync()) names.push(entry.name);
    entries.closeSync();
  } catch {
    // What cannot be listed holds no matches.
  }
  return names;
}

function matching(names: string[], part: string): string[] {
  const source = part.replace(/\*+|\[(!?)(\]?[^\]]*)\]|./gsu, (token, negated?: string, members?: string) => {
    if (members) return `[${negated ? '^' : ''}${members.replace(/(.)-(.)|./gsu, rangeOf)}]`;
    return token.startsWith('*') ? '.*' : token === '?' ? '.' : [...token].map(literal).join('');
  });
  const pattern = new RegExp(`^${source}$`, 'su');
  return names.filter((name) => (part.startsWith('.') || !name.startsWith('.')) && pattern.test(name));
}

function rangeOf(whole: string, from?: string, to?: string): string {
  if (from === undefined || to === undefined) return literal(whole);
  return from.codePointAt(0)! <= to.codePointAt(0)! ? `${literal(from)}-${literal(to)}` : '';
}

function literal(character: string): string {
  return `\\u{${character.codePointAt(0)!.toString(16)}}`;
}

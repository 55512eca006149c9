// Finds the local files of a Python module by reading its import statements. Counting a file too many only costs a
// rerun, so the reading is generous. What it misses, and what packages read as they load, the host reports.

import path from 'node:path';
import { digest, readIfThere } from '@orch/files';
import type { Code } from './code.js';

const FROM_IMPORT = /\bfrom[ \t]+(\.*)([\p{L}\p{N}_.]*)[ \t]*import\b[ \t]*(\([^)]*\)|[^\n;]*)/gu;
const IMPORT = /(?:^|[;:])[ \t]*import[ \t]+([^\n;]+)/gm;
const DEFINITION = /^[ \t]*(?:class|def|async def)[ \t]+([\p{L}\p{N}_]+)/gmu;
const BINDING = /^[ \t]*([\p{L}_][\p{L}\p{N}_, ]*?)[ \t]*(?::[^=\n]+)?=(?!=)|\bas[ \t]+([\p{L}\p{N}_]+)/gmu;

const namesIn = (list: string): string[] =>
  list
    .replace(/#.*|[()]/g, '')
    .split(',')
    .map((item) => item.trim().split(/\s/)[0]!)
    .filter(Boolean);

export function pythonCode(entry: string): Code {
  const extra = process.env.PYTHONPATH?.split(':').filter(Boolean) ?? [];
  const roots = [path.dirname(entry), process.cwd(), ...extra.map((folder) => path.resolve(folder))];
  const code: Code = { entry, files: {}, usesPackages: false, exports: undefined, watched: {} };
  const candidates = new Set([entry]);
  const consider = (folders: string[], module: string): void => {
    for (let at of folders) {
      for (const part of module.split('.').filter(Boolean)) {
        at = path.join(at, part);
        candidates.add(`${at}.py`).add(path.join(at, '__init__.py'));
      }
    }
  };
  for (const file of candidates) {
    const bytes = readIfThere(file);
    code.watched[file] = bytes ? digest(bytes) : null;
    if (!bytes) continue;
    code.files[file] = digest(bytes);
    const text = bytes.toString().replace(/^\uFEFF|\\\r?\n|\r/g, '');
    if (file === entry) code.exports = namesDefinedBy(text);
    for (const [, list] of text.matchAll(IMPORT)) for (const module of namesIn(list!)) consider(roots, module);
    for (const [, dots, module, list] of text.matchAll(FROM_IMPORT)) {
      const folders = dots ? [path.resolve(path.dirname(file), '../'.repeat(dots.length - 1))] : roots;
      if (dots) candidates.add(path.join(folders[0]!, '__init__.py'));
      for (const name of namesIn(list!)) consider(folders, `${module}.${name === '*' ? '' : name}`);
    }
  }
  code.revision = digest(Object.values(code.files).join());
  return code;
}

function namesDefinedBy(text: string): string[] | undefined {
  if (/import\s*\*|\bglobals\(\)|^def __getattr__/m.test(text)) return undefined;
  const defined = [...text.matchAll(DEFINITION)].filter(([line]) => !/^\s+(async )?def __/.test(line));
  const bound = [...text.matchAll(BINDING)].flatMap(([, targets, alias]) => namesIn(targets ?? alias!));
  const imported = [...text.matchAll(FROM_IMPORT)].flatMap((match) => namesIn(match[3]!));
  return [...new Set([...defined.map((match) => match[1]!), ...bound, ...imported])];
}

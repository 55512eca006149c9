// What an entry or a receipt says about one output. The text is a stored format.

import path from 'node:path';
import type { Key } from '@orch/core';

export type Output =
  { kind: 'file'; mode: number; hash: string } | { kind: 'folder'; mode: number } | { kind: 'link'; target: string };

const DESCRIPTION = /^(?:file ([0-7]{1,3}) ([0-9a-f]+)|folder ([0-7]{1,3})|link (.+))$/s;

export function describeOutput(output: Output): string {
  if (output.kind === 'link') return `link ${output.target}`;
  const mode = (output.mode & 0o777).toString(8);
  return output.kind === 'file' ? `file ${mode} ${output.hash}` : `folder ${mode}`;
}

/** Undefined for anything but a description, as an entry is not trusted. */
export function parseOutput(description: unknown): Output | undefined {
  const [whole, fileMode, hash, folderMode, target] =
    (typeof description === 'string' && DESCRIPTION.exec(description)) || [];
  if (!whole) return undefined;
  if (target) return { kind: 'link', target };
  const mode = Number.parseInt(fileMode ?? folderMode!, 8);
  return hash ? { kind: 'file', mode, hash } : { kind: 'folder', mode };
}

/** The outputs that are files, by their digests. */
export function filesAmong(outputs: Key, dir: string): Map<string, string> {
  const files = new Map<string, string>();
  for (const [name, description] of Object.entries(outputs)) {
    const output = parseOutput(description);
    if (output?.kind === 'file') files.set(output.hash, path.resolve(dir, name));
  }
  return files;
}

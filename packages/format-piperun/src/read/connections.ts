// Finds the service connection that a step names.

import type { Connection } from '../definition.js';
import { spelled } from '../expression/values.js';
import { sameName } from '../names.js';
import { Keys } from './keys.js';
import type { Reader } from './reader.js';

export function readConnection(reader: Reader, step: Keys): Connection | undefined {
  const name = step.text('connection');
  if (name === undefined) return undefined;
  const keys = findConnection(reader, name)?.allow('name', 'type', 'url', 'credentials');
  const node = step.get('connection')!;
  if (!keys) {
    const hint = reader.project.hintFor('connections', name, `${name}.yaml`);
    reader.reportMissing(node, `there is no connection "${name}"`, hint);
    return undefined;
  }
  const credentials = new Map<string, string>();
  for (const [key, { data }] of keys.map('credentials')?.entries ?? []) credentials.set(key, spelled(data));
  return { type: keys.text('type') ?? '', url: keys.text('url') ?? '', credentials };
}

/** A file holds one connection, which is named after it, or a list of them under `connections`. */
function findConnection(reader: Reader, name: string): Keys | undefined {
  for (const { file, stem } of reader.project.all('connections')) {
    const keys = reader.settings(file, 'a connection')!;
    const listed = Array.from(keys.list('connections'), (node) => new Keys(node, 'a connection'));
    const candidates = keys.has('connections') ? listed : [keys];
    const found = candidates.find((each) => sameName(each.text('name') ?? stem, name));
    if (found) return found;
  }
  return undefined;
}

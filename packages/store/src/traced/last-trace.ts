// What a step's last traced run read and wrote, for those who ask after the run.

import { MISSING } from '../reuse/key-parts.js';
import type { RunsFolder } from '../state-folder.js';
import { type FileKind, parseFilePart } from './parts.js';
import { isProjectName } from './places.js';
import { TraceRecords } from './records.js';

function verbOf(kind: FileKind, value: string): string | undefined {
  if (kind === 'names') return 'listed';
  if (kind === 'program') return value === MISSING ? 'missed' : 'ran';
  if (!['file', 'kind', 'index', 'outside', 'link', 'above'].includes(kind)) return undefined;
  return value === MISSING ? 'missed' : 'read';
}

/** The lines of `orch why --files`: the project's files first, by their paths in it. */
export function describeLastTrace(runs: RunsFolder, step: string): string[] | undefined {
  const trace = new TraceRecords(runs).lastTrace(step);
  if (!trace) return undefined;
  const { parts, written, writtenOutside = [], masked = {} } = trace;
  const hide = (text: string, name = text): string =>
    Object.hasOwn(masked, name) ? text.replace(name, () => masked[name]!) : text;
  const rows: [verb: string, name: string, isOwn: boolean][] = [];
  for (const [part, value] of Object.entries(parts)) {
    const { kind, name } = parseFilePart(part) ?? {};
    const verb = kind && verbOf(kind, value);
    if (!verb || name === undefined || (Object.hasOwn(written, name) && kind !== 'names')) continue;
    const shown = kind === 'above' ? `../${name}` : kind === 'program' ? `${name} (on PATH)` : name;
    if (!writtenOutside.includes(shown))
      rows.push([verb, hide(shown, name), kind !== 'program' && isProjectName(shown)]);
  }
  for (const [name, value] of Object.entries(written))
    rows.push([value === MISSING ? 'removed' : 'wrote', hide(name), true]);
  for (const name of writtenOutside) rows.push(['wrote', hide(name), false]);
  const order = ['read', 'listed', 'missed', 'wrote', 'removed', 'ran'];
  rows.sort((a, b) => +b[2] - +a[2] || order.indexOf(a[0]) - order.indexOf(b[0]) || (a[1] < b[1] ? -1 : 1));
  return [...new Set(rows.map(([verb, name]) => `${verb.padEnd(8)}${name}`))];
}

// Every kind of part that a key can have. Making keys, comparing them and explaining them all go by this table.

import type { Key } from '@orch/core';

interface Kind {
  /** For a part like `input:src/a.ts`: what comes before its name in a sentence. */
  named?: string;
  /** For a part that stands alone: what its change means. */
  whole?: string;
  /** The step was seen to read it. The others are known before it runs. */
  traced?: true;
}

/** The names are a stored format. */
const KINDS = {
  definition: { whole: 'its definition changed' },
  args: { whole: 'its arguments changed' },
  value: { named: 'the value of' },
  env: { named: 'the variable', whole: 'its declared environment changed' },
  code: { named: 'the code in', whole: 'its code changed' },
  input: { named: 'the input' },
  service: { named: 'the definition or an input of the service' },
  served: { whole: 'the definition or an input of an earlier step that uses its service changed' },
  lock: { named: 'the lock file' },
  ancestors: { whole: 'the files that its ancestors declare changed' },
  donetest: { whole: 'its donetest no longer passed' },
  step: { whole: 'it has been cached, or has stopped being cached' },
  system: { whole: 'the system or the processor type changed' },
  runtime: { whole: "the runtime's version changed" },
  python: { whole: 'the Python environment changed' },
  checkout: { whole: 'it last ran in another checkout, and has no outputs' },
  tracing: { whole: 'its working folder, its "ignore" or its kind of cache changed' },
  variables: { whole: 'a variable that it inherits changed' },
  context: { named: 'the context key', traced: true },
  'context-keys': { whole: 'the list of context keys, which it reads, changed', traced: true },
  'read-env': { named: 'the variable', traced: true },
  'env-names': { whole: 'the list of environment variables, which it reads, changed', traced: true },
  module: { named: 'the code in', traced: true },
} as const satisfies Record<string, Kind>;

export type PartKind = keyof typeof KINDS;
export type TracedKind = { [K in PartKind]: (typeof KINDS)[K] extends { traced: true } ? K : never }[PartKind];

/** The digest of something that is not there. */
export const MISSING = 'missing';

/** For names that no other record has. V8 would give a plain object a new hidden class for each of them. */
export function emptyKey(): Key {
  return Object.create(null) as Key;
}

export function partOf(kind: PartKind, name?: string): string {
  return name === undefined ? kind : `${kind}:${name}`;
}

/** The kind may be one that only a later release knows. */
export function parsePart(part: string): { kind: string; name: string | undefined } {
  const colon = part.indexOf(':');
  return colon < 0 ? { kind: part, name: undefined } : { kind: part.slice(0, colon), name: part.slice(colon + 1) };
}

function rowOf(part: string): Kind | undefined {
  return (KINDS as Record<string, Kind>)[parsePart(part).kind];
}

const TRACED = new RegExp(
  `^(${Object.keys(KINDS)
    .filter((kind) => rowOf(kind)!.traced)
    .join('|')})(:|$)`,
);

export function isTraced(part: string): boolean {
  return TRACED.test(part);
}

/** The names of the parts of one kind. */
export function namesOfKind(key: Key, kind: PartKind): string[] {
  const start = `${kind}:`;
  return Object.keys(key)
    .filter((part) => part.startsWith(start))
    .map((part) => part.slice(start.length));
}

/** The parts in which two keys differ. */
export function differences(a: Key, b: Key): string[] {
  return Object.keys({ ...a, ...b }).filter((part) => a[part] !== b[part]);
}

export function verbFor(before: string | undefined, after: string | undefined): string {
  if (before === undefined || before === MISSING) return 'is new';
  return after === undefined || after === MISSING ? 'is gone' : 'changed';
}

export function describeChange(part: string, before: Key, after: Key): string {
  const [{ name }, kind] = [parsePart(part), rowOf(part)];
  if (name === undefined || !kind?.named) return kind?.whole ?? `${part} changed`;
  return `${kind.named} ${name} ${verbFor(before[part], after[part])}`;
}

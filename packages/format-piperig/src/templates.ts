// Merges layers of parameters by priority, and fills in `{key}`.

import { InvalidInput } from '@orch/core';

const TEMPLATE = /\{([^{}]+)\}/g;
const MAX_GROWTH = 1 << 20;

export type Parameters = ReadonlyMap<string, string>;

/** A key's text in one layer. */
interface Definition {
  key: string;
  text: string;
  /** The same key in the nearest weaker layer. */
  weaker: Definition | undefined;
  value: string | undefined;
}

export function templateKeys(text: string): string[] {
  return Array.from(text.matchAll(TEMPLATE), (match) => match[1]!);
}

/**
 * `layers` come weakest first. A template reads the strongest value of a key, except of its own key, where it reads
 * the layer below. One that has nothing to read stays as it is.
 */
export function mergeLayers(layers: readonly Parameters[]): Parameters {
  const strongest = new Map<string, Definition>();
  let waiting: Definition[] = [];
  for (const [key, text] of layers.flatMap((layer) => [...layer])) {
    const definition = { key, text, weaker: strongest.get(key), value: text.includes('{') ? undefined : text };
    // Moved to the end, so that of `size` and `SIZE` the stronger becomes the variable.
    strongest.delete(key);
    strongest.set(key, definition);
    if (definition.value === undefined) waiting.push(definition);
  }

  const sourceOf = (key: string, reader: Definition): Definition | undefined =>
    key === reader.key ? reader.weaker : strongest.get(key);
  const isReady = (reader: Definition): boolean =>
    templateKeys(reader.text).every((key) => isSettled(sourceOf(key, reader)));
  while (waiting.length > 0) {
    const ready = waiting.filter(isReady);
    // Keys that wait for each other: the weakest makes do with what is known so far.
    for (const reader of ready.length > 0 ? ready : waiting.slice(0, 1)) {
      reader.value = fill(reader, (key) => knownValue(sourceOf(key, reader)));
    }
    waiting = waiting.filter((reader) => !isSettled(reader));
  }
  return new Map([...strongest].map(([key, { value }]) => [key, value!]));
}

function isSettled(definition: Definition | undefined): boolean {
  return definition === undefined || definition.value !== undefined;
}

function knownValue(definition: Definition | undefined): string | undefined {
  return definition && (definition.value ?? knownValue(definition.weaker));
}

function fill({ key, text }: Definition, read: (key: string) => string | undefined): string {
  let growth = 0;
  return text.replace(TEMPLATE, (template, name: string) => {
    const value = read(name) ?? template;
    growth += value.length - template.length;
    if (growth > MAX_GROWTH) throw new InvalidInput(`the templates in "${key}" make it longer than 1 MiB`);
    return value;
  });
}

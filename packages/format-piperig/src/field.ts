// A place in a YAML file, read as the kind of value that belongs there. A fault is noted and reading goes on, so
// that a file gets all its problems at once.

import { type Diagnostic, didYouMean, type Location, parseDuration } from '@orch/core';
import { asText, asValue, type Data, type Path, type Source } from '@orch/source';
import { parseYaml, type YamlFile } from '@orch/source/yaml';
import type { Problems } from './problems.js';

/** What orch's own durations allow and Go's do not: days, spaces and a bare number. */
const NOT_GO_DURATION = /[d ]|[\d.]$/;

/** Text, and where it stands. */
export interface Written {
  text: string;
  field: Field;
}

export class Field {
  private constructor(
    private readonly yaml: YamlFile,
    private readonly problems: Problems,
    private readonly path: Path,
    private readonly data: Data,
    /** What messages call it. */
    private readonly label: string,
  ) {}

  /** The whole of a file. Throws InvalidInput if it is not YAML. */
  static of(source: Source, label: string, problems: Problems): Field {
    const yaml = parseYaml(source);
    for (const problem of yaml.problems) problems.add(problem);
    return new Field(yaml, problems, [], yaml.value, label);
  }

  get isList(): boolean {
    return Array.isArray(this.data);
  }

  get isMap(): boolean {
    return this.data instanceof Map;
  }

  /** Its value as YAML reads it. Undefined for a list or a map. */
  get scalar(): unknown {
    return this.isList || this.isMap ? undefined : asValue(this.data);
  }

  get isEmpty(): boolean {
    return this.scalar === null;
  }

  location(part?: 'key'): Location {
    return this.yaml.locate(this.path, part);
  }

  problem(message: string, hint?: string): Diagnostic {
    return { message, hint, location: this.location() };
  }

  complain(message: string, hint?: string): undefined {
    this.problems.add(this.problem(message, hint));
  }

  mustBe(expected: string, hint?: string): undefined {
    return this.complain(`${this.label} must be ${expected}`, hint);
  }

  /** A scalar as it is spelled. */
  text(): string | undefined {
    if (this.scalar !== undefined) return (asText(this.data) as string | null) ?? '';
    const hint = this.isMap ? 'if it is text that starts with a brace, put it in quotes' : undefined;
    return this.mustBe(`a single value, not a ${this.isMap ? 'map' : 'list'}`, hint);
  }

  /** Go's YAML also takes the older words for true and false. */
  flag(): boolean | undefined {
    const word = String(this.scalar);
    if (/^(true|yes|on|y)$/i.test(word)) return true;
    return /^(false|no|off|n)$/i.test(word) ? false : this.mustBe('true or false');
  }

  durationMs(): number | undefined {
    const text = this.text();
    if (text === undefined) return undefined;
    const ms = text !== '0' && NOT_GO_DURATION.test(text) ? undefined : parseDuration(text);
    return ms ?? this.mustBe('a duration, such as 300ms, 45s or 1h30m', 'the units are ms, s, m and h');
  }

  items(expected: string): Field[] {
    const { data } = this;
    if (Array.isArray(data)) return data.map((item, index) => this.child(index, item, `an item of ${this.label}`));
    if (!this.isEmpty) this.mustBe(expected);
    return [];
  }

  entries(expected: string): Map<string, Field> {
    const { data } = this;
    if (data instanceof Map) return new Map([...data].map(([key, item]) => [key, this.child(key, item, `"${key}"`)]));
    if (!this.isEmpty) this.mustBe(expected);
    return new Map();
  }

  /** A map that may have only these keys. One that is left empty counts as absent. */
  record<Key extends string>(keys: readonly Key[], expected: string): Partial<Record<Key, Field>> {
    const record: Partial<Record<Key, Field>> = {};
    for (const [key, field] of this.entries(expected)) {
      if (!keys.includes(key as Key)) {
        const hint = didYouMean(key, keys) ?? `the keys here are ${keys.join(', ')}`;
        this.problems.add({ message: `unknown key "${key}"`, hint, location: field.location('key') });
      } else if (!field.isEmpty) record[key as Key] = field;
    }
    return record;
  }

  /** A map of scalars, as they are spelled. */
  texts(): Map<string, Written> {
    const entries = [...this.entries('a map of keys to values')];
    return new Map(entries.map(([key, field]) => [key, { text: field.text() ?? '', field }]));
  }

  private child(key: string | number, data: Data, label: string): Field {
    return new Field(this.yaml, this.problems, [...this.path, key], data, label);
  }
}

export function withoutPlaces(texts: ReadonlyMap<string, Written> | undefined): Map<string, string> {
  return new Map([...(texts ?? [])].map(([key, { text }]) => [key, text]));
}

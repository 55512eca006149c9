// The variables of one scope. Each stage and job works on a copy, so those that run at once stay apart.

import { withinLimit } from './expression/evaluate.js';

const MACRO = /\$\(([\w.-]+)\)/g;

interface Entry {
  name: string;
  value: string;
  readonly?: boolean;
  /** Macros in it are replaced when it is used. What a step sets is data, and has none. */
  declared?: boolean;
}

export class Variables {
  constructor(private readonly entries = new Map<string, Entry>()) {}

  copy(): Variables {
    return new Variables(new Map(this.entries));
  }

  /** False if the variable is read-only, and so keeps its value. */
  set(entry: Entry): boolean {
    const key = entry.name.toLowerCase();
    const old = this.entries.get(key);
    if (old?.readonly) return false;
    // `flags: $(flags) -v` builds on the value that it replaces.
    const keepOld = (macro: string, name: string): string => (old && name.toLowerCase() === key ? old.value : macro);
    this.entries.set(
      key,
      entry.declared ? { ...entry, value: withinLimit(() => entry.value.replace(MACRO, keepOld)) } : entry,
    );
    return true;
  }

  setSystem(variables: Iterable<readonly [name: string, value: string]>): void {
    for (const [name, value] of variables) this.entries.set(name.toLowerCase(), { name, value, readonly: true });
  }

  /** Replaces macros. One that names no variable stays, as it may be the script's own `$(...)`. */
  expand(text: string): string {
    return this.replaceIn(text, new Map());
  }

  get(name: string): string | undefined {
    return this.valueOf(name.toLowerCase(), new Map());
  }

  values(): Map<string, string> {
    const known = new Map<string, string | undefined>();
    return new Map(Array.from(this.entries, ([key, { name }]) => [name, this.valueOf(key, known)!]));
  }

  private replaceIn(text: string, known: Map<string, string | undefined>): string {
    return withinLimit(() =>
      text.replace(MACRO, (macro, name: string) => this.valueOf(name.toLowerCase(), known) ?? macro),
    );
  }

  private valueOf(key: string, known: Map<string, string | undefined>): string | undefined {
    const entry = this.entries.get(key);
    if (!entry?.declared) return entry?.value;
    if (!known.has(key)) {
      // Meanwhile it counts as unknown, which ends a loop of variables.
      known.set(key, undefined);
      known.set(key, this.replaceIn(entry.value, known));
    }
    return known.get(key);
  }
}

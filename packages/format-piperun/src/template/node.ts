// A value in a file, expanded only as far as it is read. So a branch that is not taken is never evaluated, and each
// `${{ }}` sees the variables that were declared before it.

import type { Data } from '@orch/source';
import type { YamlFile } from '@orch/source/yaml';
import type { Names } from '../definition.js';
import { evaluateTemplate } from '../expression/evaluate.js';
import { statusCallsIn } from '../expression/functions.js';
import { parseCompileTime } from '../expression/parse.js';
import { type Context, ExpressionError } from '../expression/syntax.js';
import { isCollection } from '../expression/values.js';
import { lookUp } from '../names.js';
import { type Expansion, locate, locateWithin, type Place } from './expansion.js';
import { warnOfMisspellings } from './misspellings.js';

/** Text counts towards the size limit as one value for so many characters. */
const CHARACTERS_PER_VALUE = 256;

export class Node {
  /** `final` data came from an expression, and is never evaluated again. */
  constructor(
    readonly expansion: Expansion,
    readonly data: Data,
    readonly place: Place,
    readonly names: Names,
    readonly final: boolean,
  ) {}

  static root(expansion: Expansion, yaml: YamlFile): Node {
    return new Node(expansion, yaml.value, { yaml, path: [] }, new Map(), false);
  }

  /** The file in which it is written. */
  get file(): string {
    return this.place.yaml.source.file;
  }

  get context(): Context {
    const { names, expansion } = this;
    const { counter, name: shared } = expansion.context;
    const own = (name: string): Data | undefined =>
      name.toLowerCase() === 'variables' ? expansion.variables.values() : shared(name);
    return { counter, name: (name) => lookUp(names, name) ?? own(name) };
  }

  /** As it is written, with no directive followed. */
  child(key: string | number, data: Data): Node {
    const { expansion, place } = this;
    const origin = isCollection(this.data) ? expansion.origins.get(this.data)?.get(key) : undefined;
    const inner = this.final ? place : { yaml: place.yaml, path: [...place.path, key] };
    expansion.grow(1 + (typeof data === 'string' ? data.length / CHARACTERS_PER_VALUE : 0), place);
    return new Node(expansion, data, origin ?? inner, this.names, this.final);
  }

  with(name: string, value: Data): Node {
    return new Node(this.expansion, this.data, this.place, new Map(this.names).set(name, value), this.final);
  }

  /** The same place with other data, which is final. */
  holding(data: Data): Node {
    return new Node(this.expansion, data, this.place, this.names, true);
  }

  /** With the expressions of a scalar evaluated. */
  resolved(): Node {
    return typeof this.data === 'string' && !this.final ? this.holding(this.interpolate(this.data)) : this;
  }

  /** Null after a fault. */
  interpolate(text: string, part?: 'key'): Data {
    if (!text.includes('${{')) return text;
    const value = this.attempt(text, part, () => {
      const template = parseCompileTime(text);
      const [only] = template;
      // Only the run knows a status, so such a value is left to it.
      if (template.length === 1 && typeof only === 'object' && statusCallsIn(only).length > 0) {
        return `$[ ${text.slice(3, -2).trim()} ]`;
      }
      warnOfMisspellings(this, template, 'compile time', part);
      return evaluateTemplate(template, this.context);
    });
    if (typeof value === 'string') this.expansion.grow(value.length / CHARACTERS_PER_VALUE, this.place);
    return value ?? null;
  }

  /** Reports a faulty expression in `text`, which is this node's value or its key. */
  attempt<T>(text: string, part: 'key' | undefined, action: () => T): T | undefined {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      const { message, offset, hint } = error;
      const location = offset === undefined ? locate(this.place, part) : locateWithin(this.place, text, offset, part);
      const isVague = offset !== undefined && location.length !== undefined;
      const position = isVague ? `, at character ${offset + 1} of ${JSON.stringify(text.slice(0, 200))}` : '';
      this.expansion.report({ message: `invalid expression: ${message}${position}`, location, hint });
      return undefined;
    }
  }

  report(message: string, hint?: string, part?: 'key'): undefined {
    this.expansion.report({ message, location: locate(this.place, part), hint });
  }

  warn(message: string, hint?: string, part?: 'key'): void {
    this.expansion.warn({ message, location: locate(this.place, part), hint });
  }
}

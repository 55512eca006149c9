// Reads the keys of one map as the types that they must have. A fault is reported, and the key counts as absent.

import { didYouMean } from '@orch/core';
import type { RuntimeText } from '../definition.js';
import { parseRuntime } from '../expression/parse.js';
import { isCollection, numberOf, spelled } from '../expression/values.js';
import { entriesOf, expand, isEmpty, itemsOf } from '../template/directives.js';
import { warnOfMisspellings } from '../template/misspellings.js';
import type { Node } from '../template/node.js';

const COLON_HINT = 'YAML takes ": " for the start of a map; put the whole value in quotes, or write it under "|"';

export class Keys {
  readonly entries: Map<string, Node>;

  /** `what` names the map in messages. */
  constructor(
    readonly node: Node,
    private readonly what: string,
  ) {
    if (!(node.data instanceof Map) && !isEmpty(node)) node.report(`${what} must be a map`);
    this.entries = new Map(entriesOf(node));
  }

  /** piperun passes over keys that it does not know, so they only get a warning. */
  allow(...known: readonly string[]): this {
    for (const [key, node] of this.entries) {
      if (known.includes(key) || key.startsWith('x-')) continue;
      node.warn(`unknown key "${key}" in ${this.what} is ignored`, didYouMean(key, known), 'key');
    }
    return this;
  }

  has(key: string): boolean {
    return this.entries.has(key);
  }

  /** Undefined if it is absent or empty. */
  get(key: string): Node | undefined {
    const node = this.entries.get(key)?.resolved();
    if (node) this.entries.set(key, node);
    return node && !isEmpty(node) ? node : undefined;
  }

  /** The one of these keys that it has. */
  oneOf<T extends string>(keys: readonly T[]): T | undefined {
    const [first, second] = keys.filter((key) => this.has(key));
    if (second)
      this.entries.get(second)!.report(`${this.what} cannot have both "${first}" and "${second}"`, undefined, 'key');
    if (first || (!(this.node.data instanceof Map) && !isEmpty(this.node))) return first;
    const hint = [...this.entries.keys()].map((key) => didYouMean(key, keys)).find(Boolean);
    return this.node.report(`${this.what} needs one of ${keys.join(', ')}`, hint);
  }

  text(key: string): string | undefined {
    const node = this.get(key);
    return node && textOf(node, `"${key}"`);
  }

  required(key: string): string | undefined {
    if (this.get(key)) return this.text(key);
    if (this.has(key)) return this.entries.get(key)!.report(`"${key}" is empty`);
    return this.node.report(`${this.what} needs "${key}"`);
  }

  flag(key: string): boolean | undefined {
    const node = this.get(key);
    if (!node) return undefined;
    const text = spelled(node.data).toLowerCase();
    return text === 'true' || text === 'false' ? text === 'true' : node.report(`"${key}" must be true or false`);
  }

  count(key: string): number | undefined {
    const node = this.get(key);
    const number = node && numberOf(node.data);
    if (number !== undefined && Number.isInteger(number) && number >= 0) return number;
    return node?.report(`"${key}" must be a whole number, at least 0`);
  }

  /** In milliseconds. 0 sets no limit. */
  minutes(key: string): number | undefined {
    const node = this.get(key);
    const number = node && numberOf(node.data);
    if (number !== undefined && number >= 0) return number * 60_000 || undefined;
    return node?.report(`"${key}" must be a number of minutes`);
  }

  map(key: string): Keys | undefined {
    const node = this.get(key);
    return node && new Keys(node, `"${key}"`);
  }

  /** Each item is expanded only when it is reached. */
  *list(key: string): Generator<Node> {
    const node = this.get(key);
    if (node && !Array.isArray(node.data)) node.report(`"${key}" must be a list`, 'put "- " before each item');
    if (node) yield* itemsOf(node);
  }

  /** A list, or one item alone. */
  some(key: string): Node[] {
    const node = this.get(key);
    if (!node) return [];
    return Array.isArray(node.data) ? [...itemsOf(node)].filter((item) => !isEmpty(item)) : [node];
  }

  texts(key: string): string[] {
    return this.some(key).flatMap((node) => textOf(node, `each item of "${key}"`) ?? []);
  }

  runtimeTexts(key: string): Map<string, RuntimeText> {
    return new Map(Array.from(this.map(key)?.entries ?? [], ([name, node]) => [name, runtimeTextOf(node)]));
  }
}

function textOf(node: Node, what: string): string | undefined {
  if (!isCollection(node.data)) return spelled(node.data);
  return node.report(`${what} must be text`, node.data instanceof Map ? COLON_HINT : undefined);
}

/** A list or a map becomes JSON. */
export function runtimeTextOf(node: Node): RuntimeText {
  const data = expand(node);
  const text = spelled(data);
  const template = typeof data === 'string' ? node.attempt(text, undefined, () => parseRuntime(text)) : undefined;
  if (template) warnOfMisspellings(node, template, 'runtime');
  return { text, template: template ?? [text], names: node.names };
}

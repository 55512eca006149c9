// Walks lists and maps, following `if`, `elseif`, `else`, `each` and `insert`.

import type { Data } from '@orch/source';
import { evaluate } from '../expression/evaluate.js';
import { parseUntil } from '../expression/parse.js';
import { ExpressionError } from '../expression/syntax.js';
import { isCollection, isTrue, spelled, unspelled } from '../expression/values.js';
import { locate, type Place } from './expansion.js';
import { warnOfMisspellings } from './misspellings.js';
import type { Node } from './node.js';

const DIRECTIVE = /^\$\{\{\s*(?:(if|else ?if|each)(?=[\s(])|(else|insert)\s*\}\}$)/;
const LOOP = /^\$\{\{\s*each\s+([\w-]+)\s+in\s/;
const MAX_DEPTH = 200;

type Entry = [key: string, value: Node];

/** The directives of one list or map, in which an `else` belongs to the `if` before it. */
class Directives {
  private branch: 'none' | 'open' | 'taken' = 'none';

  /** Anything else between an `if` and its `else` parts them. */
  interrupt(): void {
    this.branch = 'none';
  }

  /** The body, once for each time that it is to be inserted. */
  *follow(key: string, body: Node): Generator<Node> {
    const [opening, withExpression, bare] = DIRECTIVE.exec(key)!;
    const word = (withExpression ?? bare!).replace(' ', '');
    if (word === 'each' || word === 'insert') {
      this.interrupt();
      yield* word === 'each' ? repeat(key, body) : [body.resolved()];
      return;
    }
    if (word === 'if') this.branch = 'open';
    if (this.branch === 'none') body.report(`"${word}" has no "if" right before it`, undefined, 'key');
    if (this.branch !== 'open') return;
    if (word !== 'else' && !isTrue(operandOf(key, opening.length, body))) return;
    this.branch = 'taken';
    yield body.resolved();
  }
}

function operandOf(key: string, start: number, body: Node): Data {
  const value = body.attempt(key, 'key', () => {
    const { expression, end } = parseUntil(key, start, '}}');
    if (end < key.length) throw new ExpressionError('nothing may follow a directive in its key', end);
    warnOfMisspellings(body, [expression], 'compile time', 'key');
    return evaluate(expression, body.context);
  });
  return value ?? null;
}

function* repeat(key: string, body: Node): Generator<Node> {
  const [opening, name] = LOOP.exec(key) ?? [];
  if (!opening || !name) return body.report('a loop is written "each NAME in COLLECTION"', undefined, 'key');
  const collection = operandOf(key, opening.length, body);
  if (!isCollection(collection)) {
    if (spelled(collection) !== '') body.report('"each" needs a list or a map', 'split() makes a list of text', 'key');
    return;
  }
  for (const item of Array.isArray(collection) ? collection : Array.from(collection, pairOf)) {
    body.expansion.grow(1, body.place);
    yield body.with(name, item).resolved();
  }
}

function pairOf([key, value]: [string, Data]): Data {
  return new Map([
    ['key', key],
    ['value', value],
  ]);
}

export function isEmpty(node: Node): boolean {
  return unspelled(node.data) === null || node.data === '';
}

/** The values are not yet resolved. */
export function* entriesOf(node: Node): Generator<Entry> {
  const directives = new Directives();
  for (const [key, data] of node.data instanceof Map ? node.data : []) {
    const child = node.child(key, data);
    if (node.final || !DIRECTIVE.test(key)) {
      directives.interrupt();
      yield [node.final ? key : spelled(child.interpolate(key, 'key')), child];
      continue;
    }
    for (const body of directives.follow(key, child)) {
      if (body.data instanceof Map) yield* entriesOf(body);
      else if (!isEmpty(body)) body.report('a directive among keys must hold keys', 'in a list, put "- " before it');
    }
  }
}

/** The items are resolved. A list that an expression or a directive gives is spliced in. */
export function* itemsOf(node: Node): Generator<Node> {
  const directives = new Directives();
  for (const [index, data] of Array.isArray(node.data) ? node.data.entries() : []) {
    const child = node.child(index, data);
    if (!node.final && data instanceof Map && data.size > 0 && [...data.keys()].every((key) => DIRECTIVE.test(key))) {
      yield* insertions(child, data, directives);
      continue;
    }
    directives.interrupt();
    const item = child.resolved();
    if (typeof data === 'string' && Array.isArray(item.data)) yield* itemsOf(item);
    else yield item;
  }
}

/** Maps whose keys differ make one item together: that is how a template copies a step key by key. */
function* insertions(item: Node, written: Map<string, Data>, directives: Directives): Generator<Node> {
  let gathered = new Map<string, Node>();
  for (const [key, data] of written) {
    for (const body of directives.follow(key, item.child(key, data))) {
      if (Array.isArray(body.data)) yield* itemsOf(body);
      else if (body.data instanceof Map) {
        const entries = [...entriesOf(body)];
        if (entries.some(([name]) => gathered.has(name))) {
          yield item.holding(collect(item, gathered, 0));
          gathered = new Map();
        }
        for (const [name, value] of entries) gathered.set(name, value);
      } else if (!isEmpty(body)) yield body;
    }
  }
  if (gathered.size > 0) yield item.holding(collect(item, gathered, 0));
}

/** Expands it whole. */
export function expand(node: Node, depth = 0): Data {
  const resolved = node.resolved();
  if (depth > MAX_DEPTH)
    node.expansion.giveUp(`a value is nested more than ${MAX_DEPTH} levels deep`, locate(node.place));
  if (resolved.data instanceof Map) return collect(node, new Map(entriesOf(resolved)), depth);
  if (!Array.isArray(resolved.data)) return resolved.data;
  const items = [...itemsOf(resolved)];
  const list = items.map((item) => expand(item, depth + 1));
  node.expansion.origins.set(list, new Map(items.map((item, index) => [index, item.place])));
  return list;
}

function collect({ expansion }: Node, members: ReadonlyMap<string, Node>, depth: number): Map<string, Data> {
  const map = new Map<string, Data>();
  const places = new Map<string, Place>();
  for (const [key, member] of members) {
    map.set(key, expand(member, depth + 1));
    places.set(key, member.place);
  }
  expansion.origins.set(map, places);
  return map;
}

// Reads YAML into data that keeps the order of keys and the spelling of scalars. Positions are looked up only when
// there is something to report.

import { type Diagnostic, InvalidInput, type Location } from '@orch/core';
import {
  type Alias,
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  type Node,
  type Pair,
  parseAllDocuments,
  type Scalar,
  type YAMLError,
  type YAMLMap,
} from 'yaml';
import { type Data, type Path, Spelled } from './data.js';
import type { Source } from './text.js';

const MAX_DEPTH = 200;
const MAX_ALIASED_VALUES = 5_000_000;

const parsed = new WeakMap<Source, YamlFile>();

/** Parses a source once, however many ask. Throws InvalidInput if it is not YAML. */
export function parseYaml(source: Source): YamlFile {
  if (!parsed.has(source)) parsed.set(source, new YamlFile(source));
  return parsed.get(source)!;
}

export class YamlFile {
  readonly document: Document.Parsed | undefined;
  readonly value: Data;
  /** Faults that leave the rest readable, such as a repeated key. Report them with the format's own. */
  readonly problems: Diagnostic[] = [];
  private readonly anchors = new Map<string, { node: Node; data?: Data; size: number }>();
  private readonly targets = new Map<Alias, Node>();
  private readonly pairsByKey = new Map<YAMLMap, Map<string, Pair>>();
  private size = 0;
  private aliased = 0;

  constructor(readonly source: Source) {
    // yaml's own check for repeated keys is quadratic, and so is its look-up of anchors.
    const options = {
      uniqueKeys: false,
      merge: false,
      intAsBigInt: true,
      prettyErrors: false,
      schema: 'core',
    } as const;
    const documents = parseAllDocuments(source.text, options);
    const errors = documents.flatMap((document) => document.errors);
    if (errors.length > 0) throw new InvalidInput(syntaxErrors(source, errors));
    const isBlank = (node: unknown): boolean => isScalar(node) && node.type === 'PLAIN' && node.source === '';
    const [document, second] = documents.filter(({ contents }) => !isBlank(contents));
    if (second) throw this.refuse(second.contents, 'the file holds a second YAML document', 'remove the --- before it');
    this.document = document;
    this.value = this.convert(document?.contents, 0);
  }

  /** Where the value at a path is written, or its key. Falls back to the nearest thing that is there. */
  locate(path: Path, part: 'key' | 'value' = 'value'): Location {
    let node: unknown = this.document?.contents;
    let key: unknown;
    for (const name of path) {
      const parent = this.follow(node);
      const pair = isMap(parent) ? this.pairOf(parent, String(name)) : undefined;
      const next = isSeq(parent) ? parent.items[Number(name)] : pair?.value;
      if (!pair && !next) break;
      [node, key] = [next, pair?.key];
    }
    const useKey = key && (part === 'key' || !node || (isScalar(node) && node.source === ''));
    return this.locateNode(useKey ? key : node);
  }

  /** The node that an alias stands for. */
  follow(node: unknown): unknown {
    return isAlias(node) ? this.targets.get(node) : node;
  }

  locateNode(node: unknown): Location {
    const [start, end] = (node as Node | null | undefined)?.range ?? [0, 1];
    return this.source.at(start, end - start);
  }

  private pairOf(map: YAMLMap, name: string): Pair | undefined {
    const pairs = this.pairsByKey.get(map) ?? new Map(map.items.map((pair) => [this.keyText(pair.key), pair]));
    this.pairsByKey.set(map, pairs);
    if (pairs.has(name)) return pairs.get(name);
    const merged = this.follow(pairs.get('<<')?.value);
    for (const item of isSeq(merged) ? merged.items : [merged]) {
      const inner = this.follow(item);
      const pair = isMap(inner) ? this.pairOf(inner, name) : undefined;
      if (pair) return pair;
    }
    return undefined;
  }

  private keyText(key: unknown): string {
    const node = this.follow(key);
    if (isScalar(node)) return typeof node.value === 'string' ? node.value : (node.source ?? '');
    return this.source.text.slice(...((node as Node | null)?.range?.slice(0, 2) ?? [0, 0]));
  }

  private refuse(node: unknown, message: string, hint?: string): InvalidInput {
    return new InvalidInput([{ message, location: this.locateNode(node), hint }]);
  }

  private convert(value: unknown, depth: number): Data {
    if (!value) return null;
    if (depth > MAX_DEPTH) throw this.refuse(value, `the file is nested more than ${MAX_DEPTH} levels deep`);
    if (isAlias(value)) return this.expand(value);
    const node = value as Node;
    const anchor = node.anchor ? { node, size: 0, data: undefined as Data | undefined } : undefined;
    if (anchor) this.anchors.set(node.anchor!, anchor);
    const before = this.size++;
    let data: Data;
    if (isMap(node)) data = this.convertMap(node, depth + 1);
    else if (isSeq(node)) data = node.items.map((item) => this.convert(item, depth + 1));
    else data = convertScalar(node as Scalar);
    if (typeof data === 'string') this.size += data.length >> 6;
    if (anchor) Object.assign(anchor, { data, size: this.size - before });
    return data;
  }

  private expand(alias: Alias): Data {
    const anchor = this.anchors.get(alias.source);
    if (!anchor) {
      throw this.refuse(alias, `no anchor &${alias.source} comes before this`, 'text that starts with * needs quotes');
    }
    if (anchor.data === undefined) throw this.refuse(alias, `&${alias.source} contains itself`);
    this.targets.set(alias, anchor.node);
    this.size += anchor.size;
    this.aliased += anchor.size;
    if (this.aliased > MAX_ALIASED_VALUES) throw this.refuse(alias, 'aliases expand to more than 5,000,000 values');
    return anchor.data;
  }

  private convertMap(node: YAMLMap, depth: number): Map<string, Data> {
    const map = new Map<string, Data>();
    let merged: Set<string> | undefined;
    for (const { key, value } of node.items) {
      if (!isScalar(key) || key.anchor) this.convert(key, depth);
      const name = this.keyText(key);
      const data = this.convert(value, depth);
      if (name === '<<' && isScalar(key) && key.type === 'PLAIN') {
        merged ??= new Set();
        this.merge(map, merged, data, value ?? key);
      } else if (map.has(name) && !merged?.delete(name)) {
        const message = `duplicate key "${name}"`;
        this.problems.push({ message, location: this.locateNode(key), hint: 'rename it, or remove one of the two' });
      } else map.set(name, data);
    }
    return map;
  }

  private merge(map: Map<string, Data>, merged: Set<string>, data: Data, node: unknown): void {
    for (const other of Array.isArray(data) ? data : [data]) {
      if (!(other instanceof Map)) throw this.refuse(node, 'a merge key (<<) needs a map, or a list of maps');
      for (const [name, value] of other) {
        if (map.has(name)) continue;
        map.set(name, value);
        merged.add(name);
      }
    }
  }
}

function convertScalar({ value, source }: Scalar): Data {
  if (typeof value === 'string') return value;
  if (value === null && !source) return null;
  if (typeof value === 'object' && value !== null) return source ?? '';
  const isSafe = typeof value === 'bigint' && Number.isSafeInteger(Number(value));
  const plain = (isSafe ? Number(value) : value) as Spelled['value'];
  return plain !== null && String(plain) === source ? plain : new Spelled(plain, source ?? String(plain));
}

function syntaxErrors(source: Source, errors: YAMLError[]): Diagnostic[] {
  const byLine = new Map<number, Diagnostic>();
  for (const { pos, code, message } of errors) {
    const location = source.at(Math.min(pos[0], source.text.trimEnd().length), pos[1] - pos[0]);
    if (!byLine.has(location.line)) byLine.set(location.line, { location, ...explain(code, message, location.source) });
  }
  return [...byLine.values()];
}

function explain(code: string, message: string, line: string): { message: string; hint?: string } {
  if (code === 'TAB_AS_INDENT' || /^ *\t/.test(line)) {
    return { message: 'YAML does not allow tabs for indentation', hint: 'replace each tab with spaces' };
  }
  if (code === 'RESOURCE_EXHAUSTION') return { message: `the file is nested more than ${MAX_DEPTH} levels deep` };
  let hint: string | undefined;
  if (line.includes('\u00A0')) hint = 'this line has a no-break space; replace it with an ordinary one';
  else if (/^[\s-]*(?:[\w-]+: +)?!(?!!|py |sic )/.test(line))
    hint = 'YAML takes a leading ! for a tag; put the whole value in quotes';
  else if (code === 'BLOCK_AS_IMPLICIT_KEY' && /: .*:( |$)/.test(line)) {
    hint = 'YAML takes ": " for the start of a map; put the whole value in quotes, or write it under "|"';
  } else if (code === 'BAD_DQ_ESCAPE') hint = 'use single quotes, or double each backslash';
  else if (/[[{,] *(?:[\w-]+: +\[?)?[\w./-]+\[[^\]]*\]/.test(line))
    hint = 'within { } or [ ], a name with brackets needs quotes, as in "build[core]"';
  else if (/[[{].*\$\{\{|: \{\w*\}/.test(line)) hint = 'braces mean a map to YAML; put the whole value in quotes';
  else if (/: +["'].*["'] *[^\s#]/.test(line))
    hint = 'a value that starts with a quote must end there; write it under "|"';
  return { message: `invalid YAML: ${message.charAt(0).toLowerCase()}${message.slice(1)}`, hint };
}

// Reads YAML into Python's values.

import { type Diagnostic, InvalidInput, type Location } from '@orch/core';
import { Source } from '@orch/source';
import { parseYaml, type YamlFile } from '@orch/source/yaml';
import { isMap, isPair, isScalar, isSeq, type Node, type Pair, type Scalar } from 'yaml';
import { asFloat } from '../values/access.js';
import { Moment } from '../values/dates.js';
import { asPyError, PyError } from '../values/errors.js';
import { type Container, Dict, oneOrMany, PySet, Tuple, type Value } from '../values/model.js';
import { isPypyrTag, Spelled, Tagged } from '../values/objects.js';
import { verbatim } from '../values/pprint.js';
import { repr, str } from '../values/repr.js';
import { repairYaml } from './yaml-repair.js';
import { readScalar } from './yaml-scalars.js';

/** A pipeline may have pypyr's tags, data may have none, and a template keeps whatever tags it has. */
export type Dialect = 'pipeline' | 'data' | 'template';

const STANDARD = 'tag:yaml.org,2002:';

const places = new WeakMap<Dict, () => Location>();

/** Where a mapping of a pipeline was written. */
export function placeOf(dict: Dict): Location | undefined {
  return places.get(dict)?.();
}

/** Faulty YAML: an error with Python's name to a running pipeline, and diagnostics to `validate`. */
export class YamlError extends PyError {
  constructor(
    name: string,
    readonly diagnostics: readonly Diagnostic[],
  ) {
    super(`ruamel.yaml.${name}`, new InvalidInput(diagnostics).message);
  }
}

export function readYaml(source: Source, dialect: Dialect): Value {
  try {
    const file = parseLeniently(source);
    return new Reader(file, dialect).read(file.document?.contents);
  } catch (error) {
    throw error instanceof InvalidInput ? new YamlError('parser.ParserError', error.diagnostics) : error;
  }
}

function parseLeniently(source: Source): YamlFile {
  try {
    return parseYaml(source);
  } catch (error) {
    const repaired = repairYaml(source.text);
    if (repaired === undefined || repaired === source.text) throw error;
    return parseYaml(new Source(source.file, repaired));
  }
}

class Reader {
  private readonly anchored = new Map<Node, Value>();

  constructor(
    private readonly file: YamlFile,
    private readonly dialect: Dialect,
  ) {}

  read(given: unknown): Value {
    const node = this.file.follow(given) as Node | null | undefined;
    if (!node) return null;
    if (!node.anchor) return this.tagged(node);
    if (!this.anchored.has(node)) this.anchored.set(node, this.tagged(node));
    return this.anchored.get(node)!;
  }

  private tagged(node: Node): Value {
    const { tag = '!' } = node;
    if (tag === '!' || tag.startsWith(STANDARD)) {
      const value = this.untagged(node, tag.slice(STANDARD.length));
      if (this.dialect === 'pipeline' && !isScalar(node)) verbatim.add(value as Container);
      return value;
    }
    if (this.dialect === 'pipeline' && isPypyrTag(tag)) {
      return new Tagged(tag, this.untagged(node, tag === '!jsonify' ? '' : 'str'));
    }
    if (this.dialect !== 'data') return new Tagged(tag, this.untagged(node, 'str'));
    throw this.fault('ConstructorError', node, `the tag ${tag} is unknown`);
  }

  private untagged(node: Node, type: string): Value {
    if (isScalar(node)) return this.scalar(node, type);
    if (isMap(node)) return type === 'set' ? new PySet(this.mapping(node).keys()) : this.mapping(node);
    if (!isSeq(node)) return null;
    return node.items.every(isPair) && node.items.length > 0
      ? this.mapping(node as Node & { items: Pair[] })
      : node.items.map((item) => this.read(item));
  }

  private scalar(node: Scalar, type: string): Value {
    const text = node.source ?? '';
    if (type === 'binary') return Buffer.from(text, 'base64');
    if (type === 'str' || (type === '' && node.type !== 'PLAIN')) return text;
    try {
      const value = type === 'float' ? asFloat(readScalar(text)) : readScalar(text);
      const isNumber = typeof value === 'number' || typeof value === 'bigint';
      const loses = isNumber ? repr(value) !== text.replace(/^\+/, '') : value instanceof Moment;
      return loses && this.dialect !== 'data' ? new Spelled(value, text) : value;
    } catch (error) {
      throw this.fault('ConstructorError', node, asPyError(error).message);
    }
  }

  /** A mapping's own keys come before those that it merges. */
  private mapping(node: Node & { items: Pair[] }): Dict {
    const dict = new Dict();
    const merged: Value[] = [];
    for (const pair of node.items) {
      const value = this.read(pair.value);
      if (isScalar(pair.key) && pair.key.type === 'PLAIN' && pair.key.source === '<<') merged.push(...oneOrMany(value));
      else dict.set(this.key(pair.key, dict), value);
    }
    for (const other of merged) {
      if (other instanceof Dict) dict.update([...other].filter(([key]) => !dict.has(key)));
    }
    if (this.dialect === 'pipeline') places.set(dict, () => this.file.locateNode(node));
    return dict;
  }

  private key(node: unknown, dict: Dict): Value {
    const read = this.read(node);
    if (read instanceof Dict) {
      throw this.fault('ConstructorError', node, 'a mapping cannot be a key', 'text that starts with { needs quotes');
    }
    const key = Array.isArray(read) ? new Tuple(read) : read;
    if (dict.has(key)) throw this.fault('DuplicateKeyError', node, `duplicate key "${str(key)}"`);
    return key;
  }

  private fault(name: string, node: unknown, message: string, hint?: string): YamlError {
    return new YamlError(`constructor.${name}`, [{ message, hint, location: this.file.locateNode(node) }]);
  }
}

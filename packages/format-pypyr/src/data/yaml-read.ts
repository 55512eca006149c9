// Reads YAML into Python's values.

import { type Diagnostic, InvalidInput, type LoadHost, type Location } from '@orch/core';
import { Source } from '@orch/source';
import { asFloat } from '../values/access.js';
import { Moment } from '../values/dates.js';
import { asPyError, PyError } from '../values/errors.js';
import { type Container, Dict, oneOrMany, PySet, Tuple, type Value } from '../values/model.js';
import { Spelled, Tagged } from '../values/objects.js';
import { verbatim } from '../values/pprint.js';
import { repr, str } from '../values/repr.js';
import { readScalar } from './yaml-scalars.js';
import type { Parsed, Tree } from './yaml-tree.js';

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

/** With a `host`, the text is parsed only once for all runs. */
export async function readYaml(source: Source, dialect: Dialect, host?: LoadHost): Promise<Value> {
  const parse = async (): Promise<Parsed> => (await import('./yaml-tree.js')).parseTree(source);
  try {
    const { root, repaired } = await (host?.remember('pypyr', source.text, parse) ?? parse());
    return new Reader(repaired ? new Source(source.file, repaired) : source, dialect).read(root);
  } catch (error) {
    throw error instanceof InvalidInput ? new YamlError('parser.ParserError', error.diagnostics) : error;
  }
}

class Reader {
  private readonly anchored: Value[] = [];

  constructor(
    private readonly source: Source,
    private readonly dialect: Dialect,
  ) {}

  read(tree: Tree): Value {
    if (tree.alias !== undefined) return this.anchored[tree.alias] ?? null;
    const value = this.tagged(tree);
    if (tree.anchor !== undefined) this.anchored[tree.anchor] = value;
    if (this.dialect === 'pipeline' && (tree.items || tree.pairs)) verbatim.add(value as Container);
    return value;
  }

  private tagged(tree: Tree): Value {
    const { tag = STANDARD } = tree;
    if (tag.startsWith(STANDARD)) return this.untagged(tree, tag.slice(STANDARD.length));
    if (this.dialect === 'data') throw this.fault('ConstructorError', tree, `the tag ${tag} is unknown`);
    return new Tagged(tag, this.untagged(tree, tag === '!jsonify' ? '' : 'str'));
  }

  /** `type` is the name of a standard tag, or empty. */
  private untagged(tree: Tree, type: string): Value {
    if (tree.items) return tree.items.map((item) => this.read(item));
    if (!tree.pairs) return this.scalar(tree, type);
    return type === 'set' ? new PySet(this.mapping(tree).keys()) : this.mapping(tree);
  }

  private scalar(tree: Tree, type: string): Value {
    const text = tree.plain ?? tree.quoted ?? '';
    if (type === 'binary') return Buffer.from(text, 'base64');
    if (type === 'str' || (type === '' && tree.plain === undefined)) return text;
    try {
      const value = type === 'float' ? asFloat(readScalar(text)) : readScalar(text);
      const isNumber = typeof value === 'number' || typeof value === 'bigint';
      const loses = isNumber ? repr(value) !== text.replace(/^\+/, '') : value instanceof Moment;
      return loses && this.dialect !== 'data' ? new Spelled(value, text) : value;
    } catch (error) {
      throw this.fault('ConstructorError', tree, asPyError(error).message);
    }
  }

  /** A mapping's own keys come before those that it merges, except in data. */
  private mapping({ at, pairs = [] }: Tree): Dict {
    const dict = new Dict();
    const merged: Value[] = [];
    for (const [key, value] of pairs) {
      if (key.plain === '<<') merged.push(...oneOrMany(this.read(value)));
      else dict.set(this.key(key, dict), this.read(value));
    }
    const bases = merged.filter((other) => other instanceof Dict);
    if (this.dialect === 'data' && bases.length > 0) {
      return new Dict([...bases.toReversed(), dict].flatMap((each) => [...each]));
    }
    for (const base of bases) dict.update([...base].filter(([key]) => !dict.has(key)));
    if (this.dialect === 'pipeline') places.set(dict, () => this.source.at(at));
    return dict;
  }

  private key(tree: Tree, dict: Dict): Value {
    const read = this.read(tree);
    if (tree.pairs) {
      throw this.fault('ConstructorError', tree, 'a mapping cannot be a key', 'text that starts with { needs quotes');
    }
    const key = Array.isArray(read) ? new Tuple(read) : read;
    if (dict.has(key)) throw this.fault('DuplicateKeyError', tree, `duplicate key "${str(key)}"`);
    return key;
  }

  private fault(name: string, { at }: Tree, message: string, hint?: string): YamlError {
    return new YamlError(`constructor.${name}`, [{ message, hint, location: this.source.at(at) }]);
  }
}

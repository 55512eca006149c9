// Parses YAML into plain data that can be remembered between runs, because parsing is most of a large pipeline's start.

import { Source } from '@orch/source';
import { parseYaml, type YamlFile } from '@orch/source/yaml';
import { isMap, isPair, isScalar, isSeq, type Node, type Pair, parseDocument, type Scalar, type YAMLError } from 'yaml';

export interface Tree {
  /** Its offset in the text. */
  at: number;
  tag?: string;
  /** Anchors are numbered. An alias has no content of its own. */
  anchor?: number;
  alias?: number;
  /** A scalar with no quotes. */
  plain?: string;
  quoted?: string;
  items?: Tree[];
  pairs?: [key: Tree, value: Tree][];
}

export interface Parsed {
  root: Tree;
  /** The text that the offsets are in, if it had to be mended. */
  repaired?: string;
}

const MAX_REPAIRS = 200;
const EMPTY: Tree = { at: 0, plain: '' };

/** Throws InvalidInput. */
export function parseTree(source: Source): Parsed {
  try {
    return { root: treeOf(parseYaml(source), source.text) };
  } catch (error) {
    const repaired = repairAll(source.text);
    if (repaired === undefined || repaired === source.text) throw error;
    return { root: treeOf(parseYaml(new Source(source.file, repaired)), repaired), repaired };
  }
}

/** In pypyr, a block that ends the file without a newline gets none. */
function textOf({ source = '', type, range }: Scalar, text: string): string {
  const endsFile = type?.startsWith('BLOCK') && range![1] >= text.length && !/\n *$/.test(text);
  return endsFile ? source.replace(/\n$/, '') : source;
}

function treeOf(file: YamlFile, text: string): Tree {
  const anchors = new Map<Node, number>();
  const pairsOf = (pairs: Pair[]): Tree['pairs'] => pairs.map(({ key, value }) => [convert(key), convert(value)]);
  function convert(written: unknown): Tree {
    const node = file.follow(written) as Node | null | undefined;
    if (!node) return EMPTY;
    const tree: Tree = { at: node.range?.[0] ?? 0 };
    if (anchors.has(node)) return { ...tree, alias: anchors.get(node) };
    if (node.anchor) {
      tree.anchor = anchors.size;
      anchors.set(node, tree.anchor);
    }
    if (node.tag && node.tag !== '!') tree.tag = node.tag;
    if (isScalar(node)) tree[node.type === 'PLAIN' ? 'plain' : 'quoted'] = textOf(node, text);
    else if (isMap(node)) tree.pairs = pairsOf(node.items);
    else if (isSeq(node) && node.items.some(isPair)) tree.pairs = pairsOf(node.items.filter(isPair));
    else if (isSeq(node)) tree.items = node.items.map(convert);
    return tree;
  }
  return convert(file.document?.contents);
}

/**
 * pypyr lets a quoted or bracketed value go on at any indentation, and needs no space before a comment. YAML forbids
 * both, so the text is mended, one complaint at a time. No line changes its number. Undefined if it has other faults.
 */
function repairAll(given: string): string | undefined {
  let text: string | undefined = given;
  for (let repairs = 0; text !== undefined && repairs <= MAX_REPAIRS; repairs++) {
    const [error] = parseDocument(text, { uniqueKeys: false, prettyErrors: false }).errors;
    if (!error) return text;
    text = repair(text, error);
  }
  return undefined;
}

function repair(text: string, { message, pos: [at] }: YAMLError): string | undefined {
  if (message.startsWith('Comments must be separated')) return `${text.slice(0, at)} ${text.slice(at)}`;
  const quote = /^Missing closing (.)quote/.exec(message)?.[1];
  const goesOn = quote
    ? text.includes(quote, at)
    : message.includes('sufficiently indented') && /[\]}]/.test(text.slice(at));
  if (!goesOn) return undefined;
  const before = text.slice(0, at).trimEnd();
  const lineBefore = before.slice(before.lastIndexOf('\n') + 1);
  const next = at + text.slice(at).search(/\S/);
  return text.slice(0, next) + ' '.repeat(lineBefore.length) + text.slice(next);
}

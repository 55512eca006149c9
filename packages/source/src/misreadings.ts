// Finds text that YAML takes for a tag, an anchor or a comment although its writer meant it as part of a value.

import type { Diagnostic } from '@orch/core';
import { isMap, isScalar, isSeq, type Node, type Scalar } from 'yaml';
import type { YamlFile } from './yaml.js';

const STANDARD_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|null|seq|map|set|omap|pairs|binary|timestamp|merge)$/;
const ANCHOR_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_./-]*$/u;
/** Text in which every quote closes and no comment begins. */
const BALANCED = /^(?:\\.|'[^']*'|"(?:\\.|[^"\\])*"|(?<=\S)#|[^'"\\#])*/s;
const QUOTE_IT = 'put the whole value in quotes, or write it under "|"';

/** What a key's value is, where a lost piece would change what runs. `words` is a guard, or a list of patterns. */
export type Role = 'script' | 'words';

/** Each is an error in a value to which `roleAt` gives a role, and a warning in any other. */
export function misreadings(yaml: YamlFile, roleAt: (keys: readonly string[]) => Role | undefined): Diagnostic[] {
  const { text } = yaml.source;
  const found = new Map<Node, Diagnostic>();
  const aliased = new Set(Array.from(text.matchAll(/\*([^\s,[\]{}]+)/g), (match) => match[1]));

  function check(node: Node, role: Role | undefined, isItem: boolean): void {
    const problem =
      lostTag(yaml, node) ??
      (isScalar(node) ? (lostAnchor(yaml, node, aliased) ?? lostToComment(yaml, node, role, isItem)) : undefined);
    if (problem && !(found.has(node) && !role)) found.set(node, role ? problem : { ...problem, warning: true });
  }

  const keys: string[] = [];
  function visit(written: unknown, role: Role | undefined, isItem: boolean): void {
    // An alias is followed, as only here may its value have a role.
    const node = yaml.follow(written) as Node | null;
    if (!node) return;
    check(node, role, isItem);
    if (isSeq(node)) for (const item of node.items) visit(item, role, true);
    if (!isMap(node)) return;
    for (const { key, value } of node.items) {
      const name = isScalar(key) ? String(key.value) : '';
      if (name !== '<<') keys.push(name);
      visit(value, name === '<<' ? undefined : roleAt(keys), false);
      if (name !== '<<') keys.pop();
    }
  }

  visit(yaml.document?.contents, undefined, false);
  return [...found.values()];
}

/** A tag or an anchor stands before its node's range. */
function locateBefore({ source }: YamlFile, node: Node, mark: string): Diagnostic['location'] {
  return source.at(Math.max(0, source.text.lastIndexOf(mark, (node.range?.[0] ?? 0) - mark.length)), mark.length);
}

function lostTag(yaml: YamlFile, node: Node): Diagnostic | undefined {
  if (node.tag === undefined || STANDARD_TAG.test(node.tag)) return undefined;
  const written = node.tag.replace('tag:yaml.org,2002:', '!!');
  const message = `YAML takes "${written}" for a tag, and drops it from the value`;
  return { message, location: locateBefore(yaml, node, written), hint: QUOTE_IT };
}

function lostAnchor(yaml: YamlFile, node: Scalar, aliased: ReadonlySet<unknown>): Diagnostic | undefined {
  const { anchor } = node;
  if (!anchor || aliased.has(anchor) || (ANCHOR_NAME.test(anchor) && !isEmpty(node))) return undefined;
  const message = `YAML takes "&${anchor}" for an anchor, and drops it from the value`;
  return { message, location: locateBefore(yaml, node, `&${anchor}`), hint: QUOTE_IT };
}

function isEmpty(node: Scalar): boolean {
  return node.type === 'PLAIN' && !node.source;
}

/** Where the first quote that does not close, or the first comment, begins. */
function plainLength(script: string): number {
  return BALANCED.exec(script)![0].length;
}

function lostToComment(yaml: YamlFile, node: Scalar, role: Role | undefined, isItem: boolean): Diagnostic | undefined {
  const { source } = yaml;
  const [start, end] = node.range ?? [0, 0];
  const isScript = role === 'script' && !isItem;
  const folded = role && !isItem ? foldedIntoComment(yaml, node, isScript ? '#' : '//') : undefined;
  if (folded || node.type !== 'PLAIN') return folded;
  const comment = /[ \t]*(#.*)/y;
  comment.lastIndex = end;
  const rest = comment.exec(source.text)?.[1];
  if (rest === undefined) return undefined;
  const message = 'YAML takes this # for a comment, and drops the rest of the line from the value';
  const problem = { message, location: source.at(comment.lastIndex - rest.length), hint: QUOTE_IT };
  const value = source.text.slice(start, end);
  const open = value[plainLength(value)];
  const cutsQuote =
    (open === '"' || open === "'") && rest.includes(open) && /(^|[\s=(])$/.test(value.slice(0, plainLength(value)));
  if (cutsQuote) return isItem ? { ...problem, warning: true } : problem;
  // `#fff` or `#12`. A shell would drop it from a script as well.
  return /^#\w+$/.test(rest.trimEnd()) && !isScript && (isEmpty(node) || /^#\d/.test(rest))
    ? { ...problem, warning: true }
    : undefined;
}

/** Folding joins the lines of a script or a guard, so a comment at the end of one takes in the next. */
function foldedIntoComment({ source }: YamlFile, node: Scalar, mark: '#' | '//'): Diagnostic | undefined {
  if (node.type === 'BLOCK_LITERAL' || typeof node.value !== 'string' || !node.value.includes(mark)) return undefined;
  const [start, end] = node.range ?? [0, 0];
  const isQuoted = node.type === 'QUOTE_DOUBLE' || node.type === 'QUOTE_SINGLE';
  const lines = source.text.slice(isQuoted ? start + 1 : start, isQuoted ? end - 1 : end).split('\n');
  const { value } = node;
  let offset = isQuoted ? start + 1 : start;
  for (const [at, line] of lines.entries()) {
    const next = lines[at + 1]?.trim();
    const joined = next && !next.startsWith(mark) && line.includes(mark) ? value.indexOf(`${line.trim()} ${next}`) : -1;
    const upToHere = joined < 0 ? '' : value.slice(value.lastIndexOf('\n', joined) + 1, joined + line.trim().length);
    const code = mark === '#' ? upToHere : upToHere.replaceAll('#', '_').replaceAll(mark, '#');
    if (code[plainLength(code)] === '#') {
      const message = 'YAML joins the next line to this one, so it becomes part of this comment and does not run';
      return { message, location: source.at(offset + line.indexOf(mark)), hint: 'write the value under "|"' };
    }
    offset += line.length + 1;
  }
  return undefined;
}

// One glob pattern. picomatch decides what matches, once the part that needs no matching has been taken off.

import path from 'node:path';
import picomatch from 'picomatch';
import type { Affixes } from './listing.js';

export const UNLESS_NAMED: readonly string[] = ['.git', '.orch', 'node_modules'];
const OPTIONS = { dot: true, posix: true };
const BRACKETS = /[[\]{}()]/;
/** Every way of reading the parts that have brackets is tried, for up to this many parts. */
const MAX_AMBIGUOUS_PARTS = 4;
const MAX_MATCHERS = 1000;

export interface Pattern extends Affixes {
  text: string;
  /** The part before the first wildcard. The affixes are those of the names directly in it. */
  base: string;
  /** How many levels below `base` can match. */
  depth: number;
  /** Those of UNLESS_NAMED that it names. */
  named: readonly string[];
  test(name: string): boolean;
}

/** The first braces whose choices cannot be left to picomatch, as they change the folder or the depth. */
function bracesWithPaths(text: string): { start: number; end: number; choices: string[] } | undefined {
  const open: number[][] = [];
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '{') open.push([at]);
    else if (text[at] === ',') open.at(-1)?.push(at);
    else if (text[at] === '}' && open.length > 0) {
      const marks = [...open.pop()!, at];
      const choices = marks.slice(1).map((mark, i) => text.slice(marks[i]! + 1, mark));
      if (choices.length > 1 && choices.some((choice) => /\/|\*\*|^\.{0,2}$/.test(choice)))
        return { start: marks[0]!, end: at + 1, choices };
    }
  }
  return undefined;
}

/** The patterns that one stands for. */
export function alternativesOf(text: string): string[] {
  const braces = text.includes('{') ? bracesWithPaths(text) : undefined;
  if (!braces) return [text];
  const [before, after] = [text.slice(0, braces.start), text.slice(braces.end)];
  // An empty choice at the start must not make the pattern absolute.
  const joined = braces.choices.map((choice) => (before + choice || (after.startsWith('/') ? '.' : '')) + after);
  return [...new Set(joined.filter(Boolean).flatMap(alternativesOf))];
}

/** `[id]` and `(group)` are common in real names, so a part with brackets also matches as it is written. */
function readingsOf(rest: string): string[] {
  if (!BRACKETS.test(rest)) return [rest];
  const literal = (part: string): string => part.replace(/[[\]{}()+@!|]/g, '\\$&');
  const parts = rest.split('/');
  if (parts.filter((part) => BRACKETS.test(part)).length > MAX_AMBIGUOUS_PARTS) return [rest, literal(rest)];
  let readings: string[][] = [[]];
  for (const part of parts) {
    // In `[id].{js,ts}` the braces are still a choice.
    const mixed = part.replace(/\{[^{}]*,[^{}]*\}|[^{]+|\{/g, (piece) =>
      /^\{.+/.test(piece) ? piece : literal(piece),
    );
    const ways = BRACKETS.test(part) ? [...new Set([part, literal(part), mixed])] : [part];
    readings = readings.flatMap((start) => ways.map((way) => [...start, way]));
  }
  return readings.map((reading) => reading.join('/'));
}

const matchers = new Map<string, (name: string) => boolean>();

function matcherOf(rest: string, contents: boolean): (name: string) => boolean {
  // Each instance of a fan-out may have such a pattern of its own, and compiling one costs more than its step.
  if (/^[\w.,= -]*\*[\w.,= -]*$/.test(rest)) {
    const { prefix, suffix } = affixesOf(rest);
    return (name) => {
      const slash = name.indexOf('/');
      if (slash >= 0 && !contents) return false;
      const first = slash < 0 ? name : name.slice(0, slash);
      return first.length >= rest.length - 1 && first.startsWith(prefix) && first.endsWith(suffix);
    };
  }
  const id = `${contents} ${rest}`;
  if (!matchers.has(id)) {
    if (matchers.size >= MAX_MATCHERS) matchers.clear();
    const readings = readingsOf(rest);
    matchers.set(id, picomatch(contents ? readings.flatMap((each) => [each, `${each}/**`]) : readings, OPTIONS));
  }
  return matchers.get(id)!;
}

function affixesOf(rest: string): Affixes {
  const [first = ''] = rest.split('/', 1);
  if (/[|"\\]/.test(rest) || /[[\]{}()!+@]/.test(first)) return { prefix: '', suffix: '' };
  const pieces = first.split(/[*?]/);
  return { prefix: pieces[0]!, suffix: pieces.at(-1)! };
}

/** With `contents`, a folder that matches stands for everything in it. */
export function compile(written: string, exists: (name: string) => boolean, contents: boolean): Pattern {
  const text = path.posix.normalize(written).replace(/(.)\/$/, '$1');
  const parts = text.split('/');
  // A part that exists as it is written is taken so.
  const isWild = (part: string, i: number): boolean =>
    /[*?]/.test(part) || (BRACKETS.test(part) && !exists(parts.slice(0, i + 1).join('/')));
  const wild = parts.findIndex(isWild);
  const base = wild < 0 ? text : parts.slice(0, wild).join('/') || (wild > 0 ? '/' : '.');
  const rest = wild < 0 ? '' : parts.slice(wild).join('/');
  const start = base === '.' ? '' : base === '/' ? base : `${base}/`;
  const isBelow = (name: string): boolean =>
    name.startsWith(start) && (start !== '' || !/^(\.\.(\/|$)|\/|\.$)/.test(name));
  const whole = rest === '**' || (rest === '' && contents);
  let matches = whole || rest === '' ? () => whole : (undefined as ((name: string) => boolean) | undefined);
  return {
    text,
    base,
    ...affixesOf(rest),
    depth: contents || rest.includes('**') ? Number.POSITIVE_INFINITY : wild < 0 ? 0 : parts.length - wild,
    named: UNLESS_NAMED.filter((name) => rest.includes(name) || parts.includes(name)),
    test(name) {
      if (name === base) return rest === '' || (rest === '**' && contents && base !== '.');
      if (!isBelow(name)) return false;
      matches ??= matcherOf(rest, contents);
      return matches(name.slice(start.length));
    },
  };
}

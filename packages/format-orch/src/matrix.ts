// The sets of arguments that `matrix`, `each` and `flow.map` give.

import path from 'node:path';
import { expandRange, type Fields, isFields, MAX_STEPS, messageOf, StepFailure } from '@orch/core';
import { hasStrayBytes } from '@orch/files';
import { pathWords } from './actions.js';
import { type FilePatterns, listOf, type StepDefinition, slashed } from './definition.js';
import type { Evaluator } from './expressions.js';

/** `found` has the values of each `glob` and `match`, by its key. `items` are those of a map. */
export function combinations(
  step: StepDefinition,
  evaluator: Evaluator,
  found: ReadonlyMap<string, string[]>,
  items?: Fields[],
): Fields[] {
  let all = items ?? [{}];
  if (!items && step.each !== undefined) {
    all = asList(evaluator.resolve(step.each), '"each"').map((item) => {
      if (isFields(item)) return item;
      throw new StepFailure(`"each" must give maps of arguments, not ${kindOf(item)}. For plain values, use "matrix".`);
    });
  }
  for (const [key, written] of Object.entries(step.matrix ?? {})) {
    const values =
      found.get(key) ?? asList(rangeOr(evaluator.resolve(written), evaluator.scope.startedAt), `"matrix.${key}"`);
    checkCount(all.length * values.length);
    all = all.flatMap((others) => values.map((value) => ({ ...others, [key]: value })));
  }
  return all;
}

export function checkCount(count: number): void {
  if (count > MAX_STEPS) throw new StepFailure('it makes more than 1,000,000 steps');
}

export function patternsOf(written: unknown): string[] | undefined {
  const { glob, match } = isFields(written) ? (written as FilePatterns) : ({} as FilePatterns);
  return (glob ?? match) === undefined ? undefined : listOf(glob ?? match);
}

export async function findFiles(
  step: StepDefinition,
  evaluator: Evaluator,
  dir: string,
): Promise<Map<string, string[]>> {
  const found = new Map<string, string[]>();
  for (const [key, written] of Object.entries(step.matrix ?? {})) {
    const patterns = patternsOf(written);
    if (patterns) found.set(key, await valuesOfFiles(dir, pathWords(patterns, evaluator), written as FilePatterns));
  }
  return found;
}

async function valuesOfFiles(dir: string, patterns: string[], { match }: FilePatterns): Promise<string[]> {
  const { Globs } = await import('@orch/files/glob');
  const namesOf = (some: string[]): string[] => {
    const names = new Globs(dir, some).walk().matches.map(({ name }) => name);
    const odd = names.find(hasStrayBytes);
    if (odd)
      throw new StepFailure(`the name of ${odd} is not UTF-8, so it cannot be an argument. Rename or exclude it.`);
    return names;
  };
  if (match === undefined) return namesOf(patterns);
  const excluding = patterns.filter((pattern) => pattern.startsWith('!'));
  const parts = patterns
    .filter((pattern) => !pattern.startsWith('!'))
    .flatMap((pattern) => namesOf([pattern, ...excluding]).map((name) => wildPart(pattern, name)));
  return [...new Set(parts)];
}

/** What is left of a name without the pattern's literal start and end. Brackets that matched themselves are literal. */
function wildPart(written: string, name: string): string {
  const pattern = path.posix.normalize(written).replace(/(.)\/$/, '$1');
  const isLiteral = (at: number): boolean => pattern.at(at) === name.at(at) && !/[*?]/.test(pattern.at(at)!);
  let [start, end] = [0, 0];
  while (start < name.length && isLiteral(start)) start++;
  while (start + end < Math.min(name.length, pattern.length) && isLiteral(-1 - end)) end++;
  return name.slice(start, name.length - end);
}

function rangeOr(value: unknown, now: number): unknown {
  // What `1..${{ n }}` gives when there is nothing to do.
  if (value === '1..0' || value === '0..-1') return [];
  try {
    return (typeof value === 'string' && expandRange(value, now)) || value;
  } catch (error) {
    throw new StepFailure(messageOf(error));
  }
}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  return Array.isArray(value) ? 'a list' : isFields(value) ? 'a map' : `a ${typeof value}`;
}

export function asList(value: unknown, what: string): unknown[] {
  if (Array.isArray(value) || value instanceof Set) return [...value];
  const mend = typeof value === 'string' ? '. To save a list from a command, use "parse: json" or "parse: lines".' : '';
  throw new StepFailure(`${what} must give a list, not ${kindOf(value)}${mend}`);
}

/** The number of the step's own combinations, where the file and the disk tell it. */
export async function countCombinations(step: StepDefinition, dir: string): Promise<number | null> {
  let count = 1;
  for (const written of [step.function?.items ?? step.each ?? [{}], ...Object.values(step.matrix ?? {})]) {
    const patterns = patternsOf(written);
    if (patterns?.some((pattern) => pattern.includes('${{'))) return null;
    const values = patterns
      ? await valuesOfFiles(dir, patterns.map(slashed), written as FilePatterns)
      : rangeOr(written, Date.now());
    if (!Array.isArray(values)) return null;
    count *= values.length;
  }
  return count;
}

// The starting context: the file's values, its parameters, and what is given from outside.

import { type Diagnostic, didYouMean, equal, fromJson, type Given, InvalidInput, toJson, toText } from '@orch/core';
import type { Definition, Param } from './definition.js';

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

function typeOf({ type, default: fallback }: Param): NonNullable<Param['type']> {
  if (type || fallback === undefined || fallback === null) return type ?? 'string';
  if (typeof fallback === 'bigint') return 'number';
  return typeof fallback === 'object' ? 'json' : (typeof fallback as 'string' | 'number' | 'boolean');
}

/** What is wrong with a value, to follow the parameter's name. */
export function paramProblem(param: Param, value: unknown): string | undefined {
  const type = typeOf(param);
  const actual = typeof value === 'bigint' ? 'number' : typeof value;
  if (type !== 'json' && actual !== type) {
    return `must be ${type === 'boolean' ? 'true or false' : `a ${type}`}, not ${toJson(value).slice(0, 80)}`;
  }
  const isAllowed = (allowed: unknown): boolean =>
    equal(allowed, value) || (type === 'string' && toText(allowed) === value);
  if (!param.values || param.values.some(isAllowed)) return undefined;
  return `must be one of ${param.values.map(toText).join(', ')}, not ${toJson(value).slice(0, 80)}`;
}

/** Leaves what it cannot convert, for `paramProblem` to find. Throws SyntaxError for faulty JSON. */
function convert(param: Param, value: unknown, typed: boolean): unknown {
  const type = typeOf(param);
  if (typeof value !== 'string') return type === 'string' && typeof value !== 'object' ? String(value) : value;
  if (type === 'number' && NUMBER.test(value)) return /^-?[1-9]\d*$/.test(value) ? fromJson(value) : Number(value);
  if (type === 'boolean' && /^(true|yes|1|false|no|0)$/i.test(value)) return /^(true|yes|1)$/i.test(value);
  return type === 'json' && typed ? fromJson(value) : value;
}

/** For each `key=value` that sets no parameter, but nearly spells one. */
export function nearMisses({ params = {}, context = {} }: Definition, { assignments }: Given): string[] {
  const unset = Object.keys(params).filter((name) => !assignments.has(name));
  return [...assignments.keys()].flatMap((key) => {
    // Any two single letters are one slip apart.
    const candidates = key.length > 1 ? unset : unset.filter((name) => name.toLowerCase() === key.toLowerCase());
    const hint = Object.hasOwn(params, key) || Object.hasOwn(context, key) ? undefined : didYouMean(key, candidates);
    return hint ? `"${key}" is not one of the params; ${hint}` : [];
  });
}

export function startingContext(definition: Definition, given: Given): Map<string, unknown> {
  const context = new Map(Object.entries(definition.context ?? {}));
  const params = Object.entries(definition.params ?? {});
  for (const [name, param] of params) if (param?.default !== undefined) context.set(name, param.default);
  for (const [key, value] of [...given.values, ...given.assignments]) context.set(key, value);

  const problems: Diagnostic[] = [];
  for (const [name, declared] of params) {
    const param = declared ?? {};
    if (!context.has(name)) {
      const typo = [...given.assignments.keys()].find((key) => didYouMean(key, [name]));
      const hint = typo
        ? `"${typo}" was given; did you mean "${name}"?`
        : `give it as ${name}=VALUE, or under "with" in a nested step`;
      problems.push({ message: `the parameter "${name}" is required`, hint });
      continue;
    }
    if (context.get(name) === null && param.default === null) continue;
    try {
      context.set(name, convert(param, context.get(name), given.assignments.has(name)));
      const problem = paramProblem(param, context.get(name));
      if (problem) problems.push({ message: `the parameter "${name}" ${problem}` });
    } catch {
      problems.push({
        message: `the parameter "${name}" must be JSON`,
        hint: `quote it for the shell: ${name}='["a"]'`,
      });
    }
  }
  if (problems.length > 0) throw new InvalidInput(problems);
  return context;
}

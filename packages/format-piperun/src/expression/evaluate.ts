// Gives an expression its value. Anything that is missing is empty text.

import type { Data } from '@orch/source';
import { lookUp } from '../names.js';
import { functionNamed } from './functions.js';
import type { Template } from './parse.js';
import { type Context, type Expression, ExpressionError } from './syntax.js';
import { MAX_TEXT, numberOf, printed } from './values.js';

/** Throws ExpressionError. */
export function evaluate(expression: Expression, context: Context): Data {
  switch (expression.kind) {
    case 'literal':
      return expression.value;
    case 'name':
      return context.name(expression.name) ?? '';
    case 'access': {
      const keys = expression.keys.map((key) => printed(evaluate(key, context)));
      return access(evaluate(expression.target, context), keys);
    }
    case 'call': {
      const args = expression.args.map((arg) => () => evaluate(arg, context));
      return withinLimit(() => functionNamed(expression.name)!.call(args, context));
    }
  }
}

/** Text that is one expression keeps the value's type. */
export function evaluateTemplate(template: Template, context: Context): Data {
  const values = template.map((part) => (typeof part === 'string' ? part : evaluate(part, context)));
  return values.length === 1 ? values[0]! : withinLimit(() => values.map(printed).join(''));
}

/** A name may hold dots, as in `variables.Agent.OS`, so a key that is missing is tried with the next one. */
function access(target: Data, keys: readonly string[]): Data {
  let value = target;
  let missing: string | undefined;
  for (const key of keys) {
    const name = missing === undefined ? key : `${missing}.${key}`;
    const found = member(value, name);
    missing = found === undefined ? name : undefined;
    if (found !== undefined) value = found;
  }
  return missing === undefined ? value : '';
}

function member(data: Data, key: string): Data | undefined {
  if (data instanceof Map) return lookUp(data, key);
  return Array.isArray(data) ? data[numberOf(key) ?? -1] : undefined;
}

export function withinLimit<T extends Data>(compute: () => T): T {
  try {
    const value = compute();
    if (typeof value !== 'string' || value.length <= MAX_TEXT) return value;
  } catch (error) {
    // Past the length that the engine allows.
    if (!(error instanceof RangeError)) throw error;
  }
  throw new ExpressionError('a value grows past the limit of 16 MiB');
}

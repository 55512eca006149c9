// The 33 functions.

import type { Data } from '@orch/source';
import { format } from './format.js';
import { type Call, type Context, type Expression, ExpressionError, partsOf, type Status } from './syntax.js';
import { areEqual, compare, folded, isCollection, isTrue, jsonOf, numberOf, printed, unspelled } from './values.js';

/** It is evaluated only if it is called, so that a branch not taken has no effect. */
type Argument = () => Data;

interface BuiltIn {
  least: number;
  most: number;
  call(args: Argument[], context: Context): Data;
}

const MANY = Number.POSITIVE_INFINITY;

function lazy(least: number, most: number, call: BuiltIn['call']): BuiltIn {
  return { least, most, call };
}

function eager(least: number, most: number, call: (...args: Data[]) => Data): BuiltIn {
  return lazy(least, most, (args) => call(...args.map((arg) => arg())));
}

function ofStatus(most: number, test: (status: Status, names: string[]) => boolean): BuiltIn {
  return lazy(0, most, (args, { status }) => {
    if (!status)
      throw new ExpressionError('a status is not known until the pipeline runs', undefined, 'use "condition"');
    const names = args.map((arg) => printed(arg()));
    return test(status, names);
  });
}

function itemsOf(data: Data): Data[] {
  return isCollection(data) ? [...data.values()] : [];
}

function lengthOf(data: Data): number {
  if (data instanceof Map) return data.size;
  return Array.isArray(data) ? data.length : printed(data).length;
}

function coalesce(args: Argument[]): Data {
  for (const arg of args) {
    const value = arg();
    if (value !== '' && unspelled(value) !== null) return value;
  }
  return '';
}

function counter([prefix, seed]: Argument[], context: Context): number {
  const first = seed ? numberOf(seed()) : 0;
  if (first === undefined || !Number.isSafeInteger(first)) {
    throw new ExpressionError('the seed of a counter must be a whole number');
  }
  return context.counter(printed(prefix!()), first);
}

function replace(text: Data, old: Data, replacement: Data): string {
  return printed(old) === '' ? printed(text) : printed(text).split(printed(old)).join(printed(replacement));
}

const STATUS_FUNCTIONS = {
  succeeded: ofStatus(
    MANY,
    (status, names) => !status.halted && status.results(names).every((result) => result?.startsWith('Succeeded')),
  ),
  failed: ofStatus(MANY, (status, names) => status.results(names).includes('Failed')),
  succeededOrFailed: ofStatus(MANY, (status, names) => !status.halted && !status.results(names).includes(undefined)),
  always: ofStatus(0, () => true),
  canceled: ofStatus(0, (status) => status.canceled),
};

const FUNCTIONS: Record<string, BuiltIn> = {
  and: lazy(1, MANY, (args) => args.every((arg) => isTrue(arg()))),
  or: lazy(1, MANY, (args) => args.some((arg) => isTrue(arg()))),
  not: eager(1, 1, (value) => !isTrue(value)),
  xor: eager(2, 2, (a, b) => isTrue(a) !== isTrue(b)),
  iif: lazy(3, 3, ([test, yes, no]) => (isTrue(test!()) ? yes!() : no!())),

  eq: eager(2, 2, areEqual),
  ne: eager(2, 2, (a, b) => !areEqual(a, b)),
  gt: eager(2, 2, (a, b) => compare(a, b) > 0),
  lt: eager(2, 2, (a, b) => compare(a, b) < 0),
  ge: eager(2, 2, (a, b) => compare(a, b) >= 0),
  le: eager(2, 2, (a, b) => compare(a, b) <= 0),
  in: eager(1, MANY, (needle, ...others) => others.some((other) => areEqual(needle, other))),
  notIn: eager(1, MANY, (needle, ...others) => !others.some((other) => areEqual(needle, other))),

  contains: eager(2, 2, (text, part) => folded(text).includes(folded(part))),
  startsWith: eager(2, 2, (text, start) => folded(text).startsWith(folded(start))),
  endsWith: eager(2, 2, (text, end) => folded(text).endsWith(folded(end))),
  format: eager(1, MANY, (pattern, ...args) => format(printed(pattern), args)),
  join: eager(2, 2, (separator, list) =>
    isCollection(list) ? itemsOf(list).map(printed).join(printed(separator)) : printed(list),
  ),
  split: eager(2, 2, (text, delimiter) => printed(text).split(printed(delimiter))),
  replace: eager(3, 3, replace),
  upper: eager(1, 1, (text) => printed(text).toUpperCase()),
  lower: eager(1, 1, folded),
  trim: eager(1, 1, (text) => printed(text).trim()),

  containsValue: eager(2, 2, (collection, value) => itemsOf(collection).some((item) => areEqual(item, value))),
  length: eager(1, 1, lengthOf),
  convertToJson: eager(1, 1, jsonOf),
  counter: lazy(1, 2, counter),
  coalesce: lazy(1, MANY, coalesce),

  ...STATUS_FUNCTIONS,
};

export const FUNCTION_NAMES = Object.keys(FUNCTIONS);
const BY_NAME = new Map(FUNCTION_NAMES.map((name) => [name.toLowerCase(), FUNCTIONS[name]!]));
const STATUS_NAMES = Object.keys(STATUS_FUNCTIONS).map((name) => name.toLowerCase());

export function functionNamed(name: string): BuiltIn | undefined {
  return BY_NAME.get(name.toLowerCase());
}

export function statusCallsIn(expression: Expression): Call[] {
  return partsOf(expression).filter((part): part is Call => part.kind === 'call' && STATUS_NAMES.includes(part.name));
}

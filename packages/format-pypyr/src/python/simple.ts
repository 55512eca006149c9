// Works out the simplest `!py` expressions here, such as `count > 3 and name != 'x'`, as asking Python costs far more.
// They change nothing, so whatever is in any doubt, errors included, is left to Python.

import { Dict, plainOf, truthy, type Value } from '../values/model.js';

interface Known {
  /** Undefined where only Python knows. */
  named(name: string): Value | undefined;
  isPlain(value: Value): boolean;
}

type Expression = (known: Known) => Value;
type Operation = (a: Value, b: Value) => Value | undefined;

const MAX_LENGTH = 200;
const TOKEN = / *([A-Za-z]\w*|(?:0|[1-9]\d*)\b|'[^'\\\p{C}]*'|"[^"\\\p{C}]*"|[=!<>]=|\/\/|[-+*%<>()[\]]) */guy;
const KEYWORDS = new Set(
  `and as assert async await break class continue def del elif else except finally for from global if import in is
  lambda nonlocal not or pass raise return try while with yield`.split(/\s+/),
);
const CONSTANTS: Record<string, Value> = { None: null, True: true, False: false };
const DOUBT = new Error('only Python knows');

function doubt(): never {
  throw DOUBT;
}

const isNumber = (value: Value): value is number => typeof value === 'number' || typeof value === 'bigint';

const ofInts =
  (operate: (a: bigint, b: bigint) => Value): Operation =>
  (a, b) =>
    typeof a === 'bigint' && typeof b === 'bigint' ? operate(a, b) : undefined;

const ofNumbers =
  (compare: (a: number, b: number) => boolean): Operation =>
  (a, b) =>
    isNumber(a) && isNumber(b) ? compare(a, b) : undefined;

const modulo = (a: bigint, b: bigint): bigint => ((a % b) + b) % b;
const addInts = ofInts((a, b) => a + b);

function equal(a: Value, b: Value): boolean {
  if (isNumber(a) && isNumber(b)) return a <= b && a >= b;
  return a === null || b === null || (typeof a === typeof b && typeof a !== 'object') ? a === b : doubt();
}

const COMPARISONS: Record<string, Operation> = {
  '==': equal,
  '!=': (a, b) => !equal(a, b),
  '<': ofNumbers((a, b) => a < b),
  '<=': ofNumbers((a, b) => a <= b),
  '>': ofNumbers((a, b) => a > b),
  '>=': ofNumbers((a, b) => a >= b),
  is: (a, b) => (b === null ? a === null : undefined),
  'is not': (a, b) => (b === null ? a !== null : undefined),
};
const SUMS: Record<string, Operation> = {
  '+': (a, b) => (typeof a === 'string' && typeof b === 'string' ? a + b : addInts(a, b)),
  '-': ofInts((a, b) => a - b),
};
const PRODUCTS: Record<string, Operation> = {
  '*': ofInts((a, b) => a * b),
  '%': ofInts(modulo),
  '//': ofInts((a, b) => (a - modulo(a, b)) / b),
};

function itemIn(holder: Value, key: Value): Value | undefined {
  if (holder instanceof Dict) return typeof key === 'string' ? holder.get(key) : undefined;
  return Array.isArray(holder) && typeof key === 'bigint' ? holder.at(Number(key)) : undefined;
}

function checked(given: Value | undefined, known: Known): Value {
  const value = given !== undefined && known.isPlain(given) ? plainOf(given) : doubt();
  return value === null || typeof value !== 'object' || Array.isArray(value) || value instanceof Dict ? value : doubt();
}

class Parser {
  constructor(private readonly tokens: string[]) {}

  whole(): Expression {
    return this.upTo(undefined);
  }

  private upTo(end: string | undefined): Expression {
    const expression = this.logical('or', () => this.logical('and', () => this.negation()));
    return this.tokens.shift() === end ? expression : doubt();
  }

  private takes(token: string): boolean {
    return this.tokens[0] === token && this.tokens.shift() !== undefined;
  }

  private logical(word: 'and' | 'or', operand: () => Expression): Expression {
    const left = operand();
    if (!this.takes(word)) return left;
    const right = this.logical(word, operand);
    return (known) => {
      const value = left(known);
      return truthy(value) === (word === 'or') ? value : right(known);
    };
  }

  private negation(): Expression {
    if (this.takes('not')) {
      const operand = this.negation();
      return (known) => !truthy(operand(known));
    }
    const sum = (): Expression => this.binary(SUMS, () => this.binary(PRODUCTS, () => this.signed()));
    // A chain of comparisons means something else.
    return this.binary(COMPARISONS, sum, 1);
  }

  private binary(operations: Record<string, Operation>, operand: () => Expression, most = MAX_LENGTH): Expression {
    let expression = operand();
    for (let count = 0; count < most && Object.hasOwn(operations, this.tokens[0] ?? ''); count++) {
      const token = this.tokens.shift()!;
      const operate = operations[token === 'is' && this.takes('not') ? 'is not' : token]!;
      const [left, right] = [expression, operand()];
      expression = (known) => operate(left(known), right(known)) ?? doubt();
    }
    return expression;
  }

  private signed(): Expression {
    if (this.takes('-')) {
      const operand = this.signed();
      return (known) => SUMS['-']!(0n, operand(known)) ?? doubt();
    }
    let expression = this.atom();
    while (this.takes('[')) {
      const [holder, key] = [expression, this.upTo(']')];
      expression = (known) => checked(itemIn(holder(known), key(known)), known);
    }
    return expression;
  }

  private atom(): Expression {
    const token = this.tokens.shift() ?? doubt();
    if (token === '(') return this.upTo(')');
    if (Object.hasOwn(CONSTANTS, token)) return () => CONSTANTS[token]!;
    if (/^[a-z]/i.test(token) && !KEYWORDS.has(token)) return (known) => checked(known.named(token), known);
    const value = /^\d/.test(token) ? BigInt(token) : /^['"]/.test(token) ? token.slice(1, -1) : doubt();
    return () => value;
  }
}

function parse(source: string): Expression | undefined {
  const found = source.length > MAX_LENGTH ? [] : [...source.matchAll(TOKEN)];
  if (found.map(([written]) => written).join('') !== source) return undefined;
  return unlessInDoubt(() => new Parser(found.map(([, token]) => token!)).whole());
}

function unlessInDoubt<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    // The other is a division by zero, or a number that is too large.
    if (error === DOUBT || error instanceof RangeError) return undefined;
    throw error;
  }
}

export class SimpleExpressions {
  private readonly parsed = new Map<string, Expression | undefined>();

  /** Undefined if Python has to be asked. */
  evaluate(source: string, known: Known): Value | undefined {
    if (!this.parsed.has(source)) this.parsed.set(source, parse(source));
    const expression = this.parsed.get(source);
    return expression && unlessInDoubt(() => expression(known));
  }
}

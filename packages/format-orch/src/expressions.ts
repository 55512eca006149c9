// `${{ ... }}`: JavaScript over `context`, `args`, `env`, `steps` and `run`.

import {
  copy,
  type Fields,
  getField,
  isFields,
  lend,
  messageOf,
  objectOver,
  type Scope,
  StepFailure,
  toText,
  ValueError,
} from '@orch/core';

const OPEN = '${{';
/** How many `}}` may belong to the expression itself, as in `${{ { a: { b: 1 }} }}`. */
const MAX_INNER_CLOSERS = 20;
const MAX_REMEMBERED = 10_000;

export interface Expression {
  text: string;
  evaluate(context: Fields, args: Fields, env: Fields, steps: Fields, run: Fields): unknown;
}

export type Template = readonly (string | Expression)[];

/** Memoises a parser, within bounds that a long-lived process can afford. */
export function remembering<T>(parse: (text: string) => T): (text: string) => T {
  const known = new Map<string, T>();
  return (text) => {
    if (known.size > MAX_REMEMBERED) known.clear();
    if (!known.has(text)) known.set(text, parse(text));
    return known.get(text)!;
  };
}

const compile = remembering((text: string): Expression => {
  // Compiled in brackets as well, so that text such as `a) + (b` does not pass for one expression.
  new Function(`[${text}\n]`);
  const evaluate = new Function('context', 'args', 'env', 'steps', 'run', `'use strict'; return (${text}\n);`);
  return { text, evaluate: evaluate as Expression['evaluate'] };
});

function syntaxError(text: string, error: unknown): SyntaxError {
  const cause = /'[\])]'/.test(messageOf(error)) ? 'it is incomplete, or its brackets do not match' : messageOf(error);
  return new SyntaxError(text ? `invalid expression \${{ ${text} }}: ${cause}` : 'the expression ${{ }} is empty');
}

const split = remembering((text: string): Template => {
  const parts: (string | Expression)[] = [];
  let at = 0;
  for (let open = text.indexOf(OPEN); open >= 0; open = text.indexOf(OPEN, at)) {
    if (open > at) parts.push(text.slice(at, open));
    let failure: SyntaxError | undefined;
    let close = open;
    for (let tries = 0; ; tries++) {
      close = tries > MAX_INNER_CLOSERS ? -1 : text.indexOf('}}', close + 1);
      if (close < 0) throw failure ?? new SyntaxError('an expression opens with ${{ and never closes with }}');
      const inner = text.slice(open + OPEN.length, close).trim();
      try {
        parts.push(compile(inner));
        break;
      } catch (error) {
        failure ??= syntaxError(inner, error);
      }
    }
    at = close + 2;
  }
  return at < text.length ? [...parts, text.slice(at)] : parts;
});

/** Throws SyntaxError. */
export function parseTemplate(text: string): Template {
  return text.includes(OPEN) ? split(text) : [text];
}

/** The expression, if the text is that and nothing else. A block scalar's last line end does not count. */
export function soleExpression(text: string): Expression | undefined {
  const [first, second, third] = parseTemplate(text);
  return typeof first === 'object' && third === undefined && (second ?? '\n') === '\n' ? first : undefined;
}

/** Throws SyntaxError. */
export function parseCondition(text: string): Expression {
  const trimmed = text.trim();
  const sole = trimmed.startsWith(OPEN) ? soleExpression(trimmed) : undefined;
  if (sole) return sole;
  try {
    return compile(trimmed);
  } catch (error) {
    if (!trimmed.includes(OPEN)) throw syntaxError(trimmed, error);
    throw new SyntaxError('"if" must be one expression: put all of it inside ${{ }}, or none of it');
  }
}

const refuse = (): never => {
  throw new TypeError('it cannot be changed');
};

function runOf(scope: Scope): Fields {
  const get = (name: string): unknown => {
    if (name !== 'failures') return name === 'id' ? scope.runId : undefined;
    const failures = scope.failures();
    if (!failures) throw new Error('run.failures is known only in on_success, on_failure and finally');
    return failures;
  };
  const keys = (): string[] => (scope.failures() ? ['id', 'failures'] : ['id']);
  return objectOver({ get, has: (name) => keys().includes(name), keys, set: refuse, delete: refuse });
}

/** Evaluates the expressions of one step. */
export class Evaluator {
  args: Fields = {};
  /** Declared variables, on top of orch's own. */
  env: Record<string, string | null> = {};
  values: Map<string, unknown> | undefined;

  constructor(
    readonly scope: Scope,
    private readonly outerEnv: Readonly<Record<string, string | undefined>>,
  ) {}

  variable(name: string): string | undefined {
    const layer = [this.env, this.scope.env, this.outerEnv].find((env) => env && Object.hasOwn(env, name));
    return layer?.[name] ?? undefined;
  }

  /** Any value, undefined included. */
  test(expression: Expression): unknown {
    const env = objectOver({
      get: (name) => this.variable(name),
      has: (name) => this.variable(name) !== undefined,
      keys: () => Object.keys({ ...this.outerEnv, ...this.scope.env, ...this.env }),
      set: refuse,
      delete: refuse,
    });
    const steps = objectOver({
      get: (name) => (name === 'toJSON' ? undefined : this.ancestor(name)),
      has: (name) => this.scope.ancestor(name) !== undefined,
      keys: () => this.scope.ancestors(),
      set: refuse,
      delete: refuse,
    });
    try {
      return expression.evaluate(this.scope.context, this.lentArgs(), env, steps, runOf(this.scope));
    } catch (error) {
      const known = error instanceof ReferenceError ? '. Expressions see context, args, env, steps and run.' : '';
      throw new StepFailure(`\${{ ${expression.text} }} failed: ${messageOf(error)}${known}`);
    }
  }

  value(expression: Expression): unknown {
    const shown = `\${{ ${expression.text} }}`;
    const given = this.test(expression);
    if (given === undefined) throw new StepFailure(`${shown} is undefined`);
    try {
      const value = copy(given);
      this.values ??= new Map();
      this.values.set(expression.text, value);
      return value;
    } catch (error) {
      throw error instanceof ValueError ? new StepFailure(error.describe(shown)) : error;
    }
  }

  /** Evaluates every string within a value. One that is a single expression keeps its type. */
  resolve(value: unknown): unknown {
    if (Array.isArray(value)) return value.map((item) => this.resolve(item));
    if (isFields(value))
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, this.resolve(item)]));
    if (typeof value !== 'string' || !value.includes(OPEN)) return value;
    const sole = soleExpression(value);
    if (sole) return this.value(sole);
    return parseTemplate(value)
      .map((part) => (typeof part === 'string' ? part : toText(this.value(part))))
      .join('');
  }

  /** An item that gives a list stands for all its items. */
  words(items: readonly string[]): string[] {
    return items.flatMap((item) => this.resolve(item)).map(toText);
  }

  /** A stored value among them is opened only if the expression reads it. */
  private lentArgs(): Fields {
    const {
      args,
      scope: { stored },
    } = this;
    if (!stored?.any) return lend(args) as Fields;
    const get = (name: string): unknown => lend(stored.open(getField(args, name)));
    return objectOver({
      get,
      has: (name) => Object.hasOwn(args, name),
      keys: () => Object.keys(args),
      set: refuse,
      delete: refuse,
    });
  }

  private ancestor(name: string): Fields {
    const outcome = this.scope.ancestor(name);
    if (!outcome) throw new Error(`"${name}" is not an ancestor of ${this.scope.name}. Is it missing from depends_on?`);
    const { status, result, error, exitCode } = outcome;
    const { stored } = this.scope;
    return {
      status,
      get result() {
        return lend(stored ? stored.open(result) : result);
      },
      error: error && { message: error.message },
      exitCode,
    };
  }
}

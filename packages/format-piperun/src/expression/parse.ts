// Parses the expression language: literals, names, access and calls. It has no operators.

import { didYouMean } from '@orch/core';
import { FUNCTION_NAMES, functionNamed } from './functions.js';
import { type Expression, ExpressionError } from './syntax.js';

const MAX_DEPTH = 100;
const SPACE = /\s*/y;
const NUMERAL = /-?(\d+(\.\d+)*|\.\d+)/y;
const WORD = /[\p{L}_][\p{L}\p{N}_-]*/uy;
const PROPERTY = /[\p{L}\p{N}_-]+/uy;
const CALL_OR_NAMESPACE = /\w+\(|(variables|parameters|(stage)?dependencies|pipeline)[.[]/.source;
const KEYWORDS = new Map([
  ['true', true],
  ['false', false],
  ['null', null],
]);

/** Text in which expressions stand. */
export type Template = (string | Expression)[];

export function isConstant(template: Template): boolean {
  return template.every((part) => typeof part === 'string');
}

class Parser {
  constructor(
    private readonly text: string,
    public at: number,
  ) {}

  /** An empty `closing` is the end of the text. */
  until(closing: string): Expression {
    const expression = this.expression(0);
    this.match(SPACE);
    if (closing === '' ? this.at < this.text.length : !this.take(closing)) {
      throw this.expected(closing === '' ? 'the end of the expression' : `"${closing}"`);
    }
    return expression;
  }

  private expression(depth: number): Expression {
    if (depth > MAX_DEPTH) throw new ExpressionError(`it is nested more than ${MAX_DEPTH} levels deep`, this.at);
    const target = this.operand(depth);
    const keys: Expression[] = [];
    for (let key = this.key(depth); key; key = this.key(depth)) keys.push(key);
    return keys.length > 0 ? { kind: 'access', target, keys } : target;
  }

  private operand(depth: number): Expression {
    if (this.take("'")) return { kind: 'literal', value: this.quoted() };
    const start = this.at;
    const numeral = this.match(NUMERAL);
    if (numeral) return { kind: 'literal', value: numeral.split('.').length > 2 ? numeral : Number(numeral) };
    const word = this.match(WORD);
    if (!word) throw this.expected('a value');
    if (this.take('(')) return this.call(word, start, depth);
    const value = KEYWORDS.get(word.toLowerCase());
    return value === undefined ? { kind: 'name', name: word } : { kind: 'literal', value };
  }

  private quoted(): string {
    const start = this.at;
    let end = this.text.indexOf("'", start);
    while (end >= 0 && this.text[end + 1] === "'") end = this.text.indexOf("'", end + 2);
    if (end < 0) throw new ExpressionError('this quote is never closed', start - 1);
    this.at = end + 1;
    return this.text.slice(start, end).replaceAll("''", "'");
  }

  private key(depth: number): Expression | undefined {
    if (this.take('.')) {
      const value = this.match(PROPERTY);
      if (!value) throw this.expected('a name');
      return { kind: 'literal', value };
    }
    if (!this.take('[')) return undefined;
    const index = this.expression(depth + 1);
    if (!this.take(']')) throw this.expected('"]"');
    return index;
  }

  private call(name: string, start: number, depth: number): Expression {
    const builtIn = functionNamed(name);
    if (!builtIn) throw new ExpressionError(`unknown function "${name}"`, start, didYouMean(name, FUNCTION_NAMES));
    const args: Expression[] = [];
    while (!this.take(')')) {
      if (args.length > 0 && !this.take(',')) throw this.expected('"," or ")"');
      args.push(this.expression(depth + 1));
    }
    const { least, most } = builtIn;
    if (args.length < least || args.length > most) {
      throw new ExpressionError(`${name} takes ${countOf(least, most)}, not ${args.length}`, start);
    }
    return { kind: 'call', name: name.toLowerCase(), args };
  }

  private match(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    const matched = pattern.exec(this.text)?.[0] ?? '';
    this.at += matched.length;
    return matched;
  }

  private take(token: string): boolean {
    this.match(SPACE);
    if (!this.text.startsWith(token, this.at)) return false;
    this.at += token.length;
    return true;
  }

  private expected(what: string): ExpressionError {
    const found = this.text[this.at];
    if (found === undefined) return new ExpressionError(`expected ${what}, but the text ends`, this.at);
    return new ExpressionError(`expected ${what}, but found ${JSON.stringify(found)}`, this.at, hintFor(found));
  }
}

function countOf(least: number, most: number): string {
  const noun = `${least} argument${least === 1 ? '' : 's'}`;
  if (least === most) return noun;
  return Number.isFinite(most) ? `${least} or ${most} arguments` : `at least ${noun}`;
}

function hintFor(found: string): string | undefined {
  if ('=!<>&|+'.includes(found)) return 'there are no operators; use functions such as eq(a, b) and or(a, b)';
  if (found === '$') return 'read a variable as variables.name';
  return found === '"' ? "text takes single quotes: 'text'" : undefined;
}

/** Parses from `start` up to `closing`, and gives the offset after that. Throws ExpressionError. */
export function parseUntil(text: string, start: number, closing: string): { expression: Expression; end: number } {
  const parser = new Parser(text, start);
  return { expression: parser.until(closing), end: parser.at };
}

/** A condition may stand bare or in `$[ ]`. */
export function parseCondition(text: string): Expression {
  const opening = /^\s*\$\[/.exec(text)?.[0];
  const { expression, end } = parseUntil(text, opening?.length ?? 0, opening ? ']' : '');
  if (text.slice(end).trim() !== '') throw new ExpressionError('nothing may follow the "]"', end);
  return expression;
}

/** Text with `${{ }}` in it. */
export function parseCompileTime(text: string): Template {
  return parseTemplate(text, /\$\{\{/g, '}}');
}

/** Text with `$[ ]` in it. Shells and patterns have `$[` too, so it must go on as an expression would. */
export function parseRuntime(text: string): Template {
  const whole = /^\$\[(?=\s.*\]\s*$)/.source;
  return parseTemplate(text, new RegExp(`\\$\\[(?=\\s*('|${CALL_OR_NAMESPACE}))|${whole}`, 'gis'), ']');
}

/** A script has a syntax of its own, so there a `$[` that does not parse is text too. */
export function parseScript(text: string): Template {
  return parseTemplate(text, new RegExp(`\\$\\[(?=\\s*(${CALL_OR_NAMESPACE}))`, 'gi'), ']', true);
}

function parseTemplate(text: string, opening: RegExp, closing: string, isLenient = false): Template {
  const parts: Template = [];
  let at = 0;
  for (let match = opening.exec(text); match; match = opening.exec(text)) {
    try {
      const { expression, end } = parseUntil(text, opening.lastIndex, closing);
      parts.push(text.slice(at, match.index), expression);
      at = end;
      opening.lastIndex = end;
    } catch (error) {
      if (!isLenient || !(error instanceof ExpressionError)) throw error;
    }
  }
  return [...parts, text.slice(at)].filter((part) => part !== '');
}

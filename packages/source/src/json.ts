// Reads JSON files.

import { fromJson, InvalidInput, isFields, messageOf } from '@orch/core';
import type { ParseError } from 'jsonc-parser';
import { readText, type Source } from './text.js';

export interface ContextFile {
  values: Map<string, unknown>;
  /** The same as JSON, which is cheaper to store than to write anew. */
  text: string;
}

export async function readContextFile(file: string): Promise<ContextFile> {
  const source = readText(file, 'context file', 512);
  const start = source.text.search(/\S/);
  if (start < 0) return { values: new Map(), text: '{}' };
  let value: unknown;
  try {
    value = fromJson(source.text);
  } catch (error) {
    throw await explain(source, error);
  }
  if (isFields(value)) return { values: new Map(Object.entries(value)), text: source.text };
  const kind = Array.isArray(value) ? 'a list' : value === null ? 'null' : `a ${typeof value}`;
  const message = `the context must be a JSON object, not ${kind}`;
  throw new InvalidInput([{ message, location: source.at(start), hint: 'give it a key: { "key": ... }' }]);
}

/** For another tool's file. `lenient` allows comments and trailing commas. Rejects with InvalidInput. */
export async function readJsonFile(file: string, what: string, { lenient = false } = {}): Promise<unknown> {
  const source = readText(file, what, 64);
  try {
    return JSON.parse(source.text);
  } catch (error) {
    if (!lenient) throw await explain(source, error);
    const errors: ParseError[] = [];
    const value: unknown = (await import('jsonc-parser')).parse(source.text, errors, { allowTrailingComma: true });
    if (errors.length === 0) return value;
    throw new InvalidInput([{ message: 'invalid JSON', location: source.at(errors[0]!.offset, errors[0]!.length) }]);
  }
}

/** JSON.parse does not always say where it stopped, so a second parser is asked. */
async function explain(source: Source, error: unknown): Promise<InvalidInput> {
  const { visit, printParseErrorCode } = await import('jsonc-parser');
  const { text } = source;
  let found: InvalidInput | undefined;
  const onError = (code: number, offset: number, length: number): never => {
    const cause = printParseErrorCode(code).replace(/\B[A-Z]/g, ' $&');
    const hint = hintAt(text.slice(Math.max(0, offset - 200), offset).trimEnd(), text.slice(offset, offset + 10));
    const location = source.at(Math.min(offset, text.trimEnd().length), length);
    found = new InvalidInput([{ message: `invalid JSON: ${cause.toLowerCase()}`, location, hint }]);
    throw found;
  };
  try {
    visit(text, { onError }, { disallowComments: true });
  } catch {
    // The first error is enough.
  }
  return found ?? new InvalidInput([{ message: `invalid JSON: ${messageOf(error)}`, location: source.at(0) }]);
}

function hintAt(before: string, rest: string): string | undefined {
  if (/^(\/[/*]|#)/.test(rest)) return 'JSON has no comments';
  if (before.endsWith(',') && /^[\]}]/.test(rest)) return 'remove the trailing comma before it';
  if (/^(True|False|None|NaN|-?Infinity)/.test(rest)) return 'JSON has true, false and null, and no NaN or Infinity';
  if (/^['‘’“”\p{L}]/u.test(rest)) return 'keys and text need straight double quotes';
  if (/^\s/.test(rest)) return 'replace this unusual space with an ordinary one';
  return undefined;
}

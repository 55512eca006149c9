// Errors as Python names them, because pipelines match on those names.

import { getSystemErrorMap } from 'node:util';
import { InvalidInput, messageOf } from '@orch/core';
import { errorCode } from '@orch/files';
import type { Value } from './model.js';

export interface ErrorDetails {
  /** By default, the message alone. */
  args?: Value[];
  attributes?: Record<string, Value>;
  /** The exception itself, if it was raised in Python. */
  original?: Value;
  /** The traceback or stack of users' code. */
  trace?: string;
  /** The likely mend, for people. A pipeline never sees it. */
  hint?: string;
}

export class PyError extends Error {
  /** `name` includes the module, except for Python's built-in errors. */
  constructor(
    override readonly name: string,
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message);
  }

  get shortName(): string {
    return this.name.slice(this.name.lastIndexOf('.') + 1);
  }

  get summary(): string {
    return `${this.shortName}: ${this.message}`;
  }
}

/** Ends the run at once: no decorator and no handler sees it. With no exit code, the run was cancelled. */
export class Exit extends Error {
  constructor(
    readonly exitCode?: number,
    message = 'cancelled',
    /** Whether the pipeline chose to end, so that there is nothing to explain. */
    readonly quiet = exitCode === undefined,
  ) {
    super(message);
  }
}

export const typeError = (message: string): PyError => new PyError('TypeError', message);
export const valueError = (message: string): PyError => new PyError('ValueError', message);
export const contextError = (message: string): PyError => new PyError('pypyr.errors.ContextError', message);
export const missingKey = (message: string, hint?: string): PyError =>
  new PyError('pypyr.errors.KeyNotInContextError', message, { hint });
export const emptyKey = (message: string): PyError => new PyError('pypyr.errors.KeyInContextHasNoValueError', message);
export const definitionError = (message: string): PyError =>
  new PyError('pypyr.errors.PipelineDefinitionError', message);
export const tooDeep = (): PyError => new PyError('RecursionError', 'maximum recursion depth exceeded');

const SYSTEM_ERRORS: Record<string, [name: string, text: string]> = {
  ENOENT: ['FileNotFoundError', 'No such file or directory'],
  EEXIST: ['FileExistsError', 'File exists'],
  EACCES: ['PermissionError', 'Permission denied'],
  EPERM: ['PermissionError', 'Operation not permitted'],
  EISDIR: ['IsADirectoryError', 'Is a directory'],
  ENOTDIR: ['NotADirectoryError', 'Not a directory'],
};

/** `code` is a name such as ENOENT, and `file` the path as the pipeline gave it. */
export function systemError(code: string, file: string | undefined): PyError {
  const [number = 0, [, cause] = [code, code]] = [...getSystemErrorMap()].find(([, [name]]) => name === code) ?? [];
  const [name, text] = SYSTEM_ERRORS[code] ?? ['OSError', cause.charAt(0).toUpperCase() + cause.slice(1)];
  const errno = BigInt(-number);
  const message = `[Errno ${errno}] ${text}${file === undefined ? '' : `: '${file}'`}`;
  return new PyError(name, message, {
    args: [errno, text],
    attributes: { errno, strerror: text, filename: file ?? null },
  });
}

/** Whatever was thrown, as the pipeline is to see it. An Exit is thrown on. */
export function asPyError(thrown: unknown, file?: string): PyError {
  if (thrown instanceof PyError) return thrown;
  if (thrown instanceof Exit) throw thrown;
  if (thrown instanceof InvalidInput) return valueError(thrown.message.replace(/^error: /, ''));
  if (thrown instanceof RangeError && thrown.message.includes('call stack')) return tooDeep();
  const code = errorCode(thrown);
  if (code && /^E[A-Z]+$/.test(code)) return systemError(code, file ?? (thrown as NodeJS.ErrnoException).path);
  return new PyError('RuntimeError', messageOf(thrown));
}

// What the built-in steps share.

import { Remote } from '../python/remote.js';
import { type Context, present, required } from '../run/context.js';
import { typeError } from '../values/errors.js';
import { Dict, plainOf, typeName, type Value } from '../values/model.js';

/** `step` is the module's name, for messages. */
export type StepFunction = (context: Context, step: string) => void | Promise<void>;
export type Steps = Record<string, StepFunction>;

/** `py`, and every step of the user's that is written in Python. */
export const runInPython: StepFunction = async (context, step) => {
  await context.runtime.python.call('run_step', step, context);
};

/** A step's formatted input, where that is a mapping. */
export class Options {
  constructor(
    readonly values: Value,
    private readonly key: string,
    private readonly step: string,
  ) {}

  /** `old` maps options to the context keys that they were given under before pypyr 1. */
  static async read(context: Context, key: string, step: string, old: Record<string, string> = {}): Promise<Options> {
    const found = Object.entries(old).filter(([, oldKey]) => context.has(oldKey));
    if (found.length === 0 || context.has(key)) return new Options(await context.formattedInput(key, step), key, step);
    const input = new Dict(found.map(([name, oldKey]) => [name, context.need(oldKey)]));
    return new Options(await context.format(input), key, step);
  }

  /** Null counts as absent. */
  optional(name: string): Value | undefined {
    return this.has(name) ? (this.present(name) ?? undefined) : undefined;
  }

  has(name: string): boolean {
    return this.values instanceof Dict && this.values.has(name);
  }

  present(name: string): Value {
    return present(this.values, name, this.step, this.key);
  }

  required(name: string): Value {
    return required(this.values, name, this.step, this.key);
  }
}

/** Text, or one of Python's path objects. */
export function asPath(value: Value): string {
  const name = value instanceof Remote ? (value.path ?? plainOf(value)) : value;
  if (typeof name === 'string') return name;
  throw typeError(`expected str, bytes or os.PathLike object, not ${typeName(value)}`);
}

// pypyr's context: one dict that steps change in turn. It lives on the coordinator for the whole run, because orch's
// own context could hold neither Python's values nor two names for one list.

import { contextError, emptyKey, missingKey, PyError } from '../values/errors.js';
import { Dict, extend, PySet, plainOf, Tuple, truthy, typeName, type Value } from '../values/model.js';
import { Tagged } from '../values/objects.js';
import { repr, str } from '../values/repr.js';
import type { Runtime } from './runtime.js';
import { Substitution } from './substitution.js';

/** The inputs whose steps raise another error if the context is wholly empty. */
const ASSERTS_CONTEXT = /^(assert|call|jump|cmds?|echoMe|env|envGet|fileFormat\w*|fileReplace|tar)$/;

export class Context extends Dict {
  /** Keys that an `in` gave and took away again. Old pipelines expect them to stay. */
  readonly expired = new Set<Value>();

  constructor(readonly runtime: Runtime) {
    super();
  }

  need(key: Value): Value {
    const value = this.get(key);
    if (value !== undefined) return value;
    throw missingKey(`${str(key)} not found in the pypyr context.`, this.hintFor(key));
  }

  /** A step's input, unformatted. It must be there, and not be null. */
  input(key: string, step: string): Promise<Value> {
    return this.refresh(required(this, key, step));
  }

  /** Fetches what Python has changed inside a value. The context's own keys come with each of its messages. */
  async refresh(value: Value): Promise<Value> {
    const { python } = this.runtime;
    if (value === this) await python.catchUp();
    if (python.mayHaveChanged(this)) await python.refresh(value);
    return value;
  }

  async format(value: Value): Promise<Value> {
    await this.refresh(value);
    return new Substitution(this).apply(value);
  }

  /** The formatted value of a key. An error says which key it was. */
  async formatted(key: string): Promise<Value> {
    const value = this.need(key);
    try {
      return await this.format(value);
    } catch (error) {
      if (!(error instanceof PyError && error.shortName === 'KeyNotInContextError')) throw error;
      const message = `Unable to format '${str(value)}' at context['${key}'], because ${error.message}`;
      throw missingKey(message, error.details.hint);
    }
  }

  /** A step's input, formatted. */
  formattedInput(key: string, step: string): Promise<Value> {
    required(this, key, step);
    return this.formatted(key);
  }

  async str(value: Value): Promise<string> {
    const { python } = this.runtime;
    return str(python.owns(value) ? await python.call('str', value) : value);
  }

  /** Whether a decorator's condition holds. */
  async holds(condition: Value): Promise<boolean> {
    if (condition instanceof Tagged) return truthy(await this.format(condition));
    return isTrue(typeof condition === 'string' ? await this.format(condition) : condition);
  }

  /** Descends into mappings, extends lists and unites sets. */
  async merge(additions: Dict, into: Dict = this): Promise<void> {
    for (const [written, value] of [...additions]) {
      const key = await this.format(written);
      const old = await this.refresh(into.get(key) ?? null);
      if (old instanceof Dict && value instanceof Dict) await this.merge(value, old);
      else if (Array.isArray(old) && Array.isArray(value)) extend(old, (await this.format(value)) as Value[]);
      else if (old instanceof Tuple && value instanceof Tuple) {
        into.set(key, new Tuple([...old.items, ...((await this.format(value)) as Tuple).items]));
      } else if (old instanceof PySet && value instanceof PySet) {
        into.set(key, new PySet([...old.items(), ...((await this.format(value)) as PySet).items()]));
      } else into.set(key, await this.format(value));
    }
  }

  /** Descends into mappings, and sets only what is absent. */
  async setDefaults(defaults: Dict, into: Dict = this): Promise<void> {
    for (const [written, value] of [...defaults]) {
      const key = await this.format(written);
      const old = into.get(key);
      if (old === undefined) into.set(key, await this.format(value));
      else if (old instanceof Dict && value instanceof Dict) {
        await this.refresh(old);
        await this.setDefaults(value, old);
      }
    }
  }

  private hintFor(key: Value): string | undefined {
    if (this.expired.has(key)) return `"in" gives ${str(key)} to one step only. To keep it, use pypyr.steps.set.`;
    if (!this.runtime.pipelines.some(({ context }) => context.has(key))) return undefined;
    return `The parent pipeline has ${str(key)}. To share it, give pype "useParentContext: true".`;
  }
}

/** Text is true only in three spellings. */
export function isTrue(given: Value | undefined): boolean {
  const value = plainOf(given ?? null);
  return typeof value === 'string' ? /^(true|1|1\.0)$/i.test(value) : truthy(value);
}

/** `holder[key]`, which may be null. `parent` is the holder's key in the context, unless it is the context. */
export function present(holder: Value, key: string, step: string, parent?: string): Value {
  if (!(holder instanceof Dict)) {
    throw contextError(`context[${repr(parent ?? '')}] must be a mapping for ${step}, not ${typeName(holder)}.`);
  }
  if (holder.has(key)) return holder.get(key)!;
  if (holder instanceof Context && holder.size === 0 && ASSERTS_CONTEXT.test(key)) {
    throw new PyError('AssertionError', `${step} needs ${key}, and the context is empty.`);
  }
  throw missingKey(`${placeOf(key, parent)} doesn't exist. It must exist for ${step}.`);
}

/** Like `present`, but null will not do. */
export function required(holder: Value, key: string, step: string, parent?: string): Value {
  const value = present(holder, key, step, parent);
  if (value === null) throw emptyKey(`${placeOf(key, parent)} must have a value for ${step}.`);
  return value;
}

function placeOf(key: string, parent: string | undefined): string {
  return `context${parent === undefined ? '' : `[${repr(parent)}]`}[${repr(key)}]`;
}

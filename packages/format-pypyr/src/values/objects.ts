// The objects that YAML, commands and errors put in the context.

import { Moment } from './dates.js';
import type { PyError } from './errors.js';
import { Tuple, typeName, type Value } from './model.js';
import { PyObject } from './object.js';
import { repr, str } from './repr.js';

/** A number or a time whose spelling in YAML, such as `1.50`, is kept for when it is written as YAML again. */
export class Spelled extends PyObject {
  readonly type: string;

  constructor(
    override readonly plain: Value,
    readonly text: string,
  ) {
    super(plain);
    this.type = typeName(plain);
  }

  repr(): string {
    return repr(this.plain);
  }

  override str(): string {
    return this.plain instanceof Moment && /t/i.test(this.text) ? this.plain.iso() : str(this.plain);
  }
}

const TAG_TYPES: Record<string, string> = { '!py': 'PyString', '!sic': 'SicString', '!jsonify': 'Jsonify' };

/** A value under a YAML tag. Substitution resolves pypyr's three, and leaves others as they are. */
export class Tagged extends PyObject {
  readonly type: string;

  constructor(
    readonly tag: string,
    readonly value: Value,
  ) {
    super();
    this.type = TAG_TYPES[tag] ?? 'TaggedScalar';
  }

  repr(): string {
    return `${this.type}(${repr(this.value)})`;
  }

  override str(): string {
    return str(this.value);
  }
}

/** An item of `cmdOut`. */
export class CommandResult extends PyObject {
  readonly type = 'SubprocessResult';

  constructor(readonly fields: { cmd: Value; returncode: bigint; stdout: Value; stderr: Value }) {
    super();
  }

  repr(): string {
    return `${this.type}(${keywords(this.fields)})`;
  }

  override str(): string {
    return Object.entries(this.fields)
      .map(([name, value]) => `${name}: ${str(value)}\n`)
      .join('');
  }

  override attribute(name: string): Value | undefined {
    return new Map(Object.entries(this.fields)).get(name);
  }
}

export class ErrorObject extends PyObject {
  readonly type: string;

  constructor(readonly error: PyError) {
    super();
    this.type = error.shortName;
  }

  /** Where an error has attributes and no arguments, it was made from keywords. */
  repr(): string {
    const { args, attributes } = this.error.details;
    const inside = attributes && !args ? keywords(attributes) : this.args.map((item) => repr(item)).join(', ');
    return `${this.type}(${inside})`;
  }

  override str(): string {
    return this.error.message;
  }

  override attribute(name: string): Value | undefined {
    if (name === 'args') return new Tuple(this.args);
    return new Map(Object.entries(this.error.details.attributes ?? {})).get(name);
  }

  get args(): Value[] {
    return this.error.details.args ?? [this.error.message];
  }
}

export function exceptionOf(error: PyError): Value {
  return error.details.original ?? new ErrorObject(error);
}

function keywords(fields: Record<string, Value>): string {
  return Object.entries(fields)
    .map(([name, value]) => `${name}=${repr(value)}`)
    .join(', ');
}

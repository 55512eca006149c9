import type { Value } from './model.js';

/** A value that is neither a scalar nor a collection. */
export abstract class PyObject {
  /** The name of its class. */
  abstract readonly type: string;
  readonly truthy: boolean = true;
  /** The built-in value that it stands for, if any. */
  readonly plain: Value | undefined;

  constructor(plain?: Value) {
    this.plain = plain;
  }

  abstract repr(): string;

  str(): string {
    return this.repr();
  }

  /** The same for objects that are equal. */
  identity(): string {
    return this.repr();
  }

  attribute(_name: string): Value | undefined {
    return undefined;
  }
}

import type { Value } from '../values/model.js';
import { PyObject } from '../values/object.js';

export interface RemoteFacts {
  type: string;
  truthy: boolean;
  /** Its `hash()`, if it has one. */
  hash?: string;
  /** Its `os.fspath()`, if it has one. */
  path?: string;
}

/** An object that stays in Python. Whatever is to be done with it is asked of Python. */
export class Remote extends PyObject {
  readonly type: string;
  override readonly truthy: boolean;
  readonly path: string | undefined;
  private readonly hash: string | undefined;

  constructor(
    readonly id: number,
    facts: RemoteFacts,
    plain: Value | undefined,
  ) {
    super(plain);
    ({ type: this.type, truthy: this.truthy, path: this.path, hash: this.hash } = facts);
  }

  repr(): string {
    return `<${this.type} object>`;
  }

  override str(): string {
    return this.path ?? this.repr();
  }

  override identity(): string {
    return `${this.type} ${this.hash ?? `#${this.id}`}`;
  }
}

// How a pipeline in TypeScript or Python and orch refer to each other. Each `pipeline()` is the other side of this.

import { type Fields, isFields } from '@orch/core/values';

/** Methods of a pipeline object, which orch calls in a worker. */
export const DESCRIBE = 'orch:describe';
export const INVOKE = 'orch:invoke';
/** Asks Python for the items of a pickled list. */
export const SPLIT = 'orch:split';

/** What a pipeline says of itself: the options as they were given, with handles among them. */
export interface Description {
  options: Fields;
  /** A step that calls one of the pipeline's functions has `function`, a FunctionCall. */
  steps: [name: string, options: Fields][];
  /** Where each step and option was written, by its path in a pipeline file. */
  places?: [path: string[], place: [file: string, line: number]][];
  problems?: { path: string[]; message: string }[];
}

export interface HandleData {
  'orch:handle': 'step' | 'context' | 'info' | 'absent';
  name: string;
}

export function isHandle(value: unknown): value is HandleData {
  return typeof value === 'object' && value !== null && 'orch:handle' in value;
}

/** Replaces the handles within lists and objects. */
export function mapHandles(value: unknown, replace: (handle: HandleData) => unknown): unknown {
  if (isHandle(value)) return replace(value);
  if (Array.isArray(value)) return value.map((item) => mapHandles(item, replace));
  if (!isFields(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapHandles(item, replace)])) as Fields;
}

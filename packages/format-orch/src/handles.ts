// How a TypeScript pipeline and orch refer to each other. The library's `pipeline()` is the other side of this.

import { type Fields, isFields } from '@orch/core/values';

/** Methods of a pipeline object, which orch calls in a worker. */
export const DESCRIBE = 'orch:describe';
export const INVOKE = 'orch:invoke';

export interface HandleData {
  'orch:handle': 'step' | 'context' | 'info' | 'absent';
  name: string;
}

function isHandle(value: unknown): value is HandleData {
  return typeof value === 'object' && value !== null && 'orch:handle' in value;
}

/** Replaces the handles within lists and objects. */
export function mapHandles(value: unknown, replace: (handle: HandleData) => unknown): unknown {
  if (isHandle(value)) return replace(value);
  if (Array.isArray(value)) return value.map((item) => mapHandles(item, replace));
  if (!isFields(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapHandles(item, replace)])) as Fields;
}

// The arguments of plain functions. Expressions see only a Python value's nearest JSON, so where an argument is just
// such a value, its pickle goes with it. orch_host/arguments.py is the other side of this.

import { applyPatches, copy, type Fields, isFields, isStored, type Patch, type Scope, storedIn } from '@orch/core';
import { type Evaluator, soleExpression } from './expressions.js';
import { mapHandles } from './handles.js';

const WHOLE = 'orch:whole';
/** Python's containers that JSON lacks, where they have handles in them. */
const [TUPLE, DICT] = ['orch:tuple', 'orch:dict'];
/** `.name`, or a string, a number or a dotted name in brackets. */
const ACCESSOR = /\.([\w$]+)|\[('[^'\\]*'|"[^"\\]*"|[\w$.]+)\]/gy;

/** Patches that make a value, and a path into it. */
interface Whole {
  [WHOLE]: readonly Patch[];
  path?: string[];
  /** What is found there, in JSON. */
  shown?: unknown;
}

export function isWhole(value: unknown): value is Whole {
  return isFields(value) && WHOLE in value;
}

function hasNative(patch: Patch): boolean {
  return (
    patch.op !== 'delete' &&
    (patch.native !== undefined || (patch.op === 'fields' && patch.fields.some(([, inner]) => hasNative(inner))))
  );
}

/** A step's result or a value of the context. It is a Whole only if it is more than JSON. */
function lookUp(scope: Scope, kind: 'step' | 'context', name: string): unknown {
  if (kind === 'step') {
    const outcome = scope.ancestor(name);
    return outcome?.whole ? { [WHOLE]: outcome.whole } : outcome?.result;
  }
  const version = scope.version(name);
  const patches = version?.reading().patches;
  return patches?.some(hasNative) ? { [WHOLE]: patches } : copy(version?.value);
}

/** For a function of a pipeline in Python, or else in TypeScript. */
export function resolveHandles(value: unknown, scope: Scope, inPython: boolean): unknown {
  return mapHandles(value, (handle) => {
    const kind = handle['orch:handle'];
    // The others are for the worker to fill in.
    if (kind !== 'step' && kind !== 'context') return handle;
    if (inPython) return lookUp(scope, kind, handle.name) ?? null;
    return kind === 'step' ? scope.ancestor(handle.name)?.result : copy(scope.version(handle.name)?.value);
  });
}

/** As `evaluator.resolve`, for the `with` of a Python function. */
export function resolveWhole(value: unknown, evaluator: Evaluator): unknown {
  if (Array.isArray(value)) return value.map((item) => resolveWhole(item, evaluator));
  if (isFields(value))
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, resolveWhole(item, evaluator)]));
  const expression = typeof value === 'string' ? soleExpression(value) : undefined;
  const { found, path = [] } = (expression && sourceOf(expression.text.trim(), evaluator)) ?? {};
  const patches: readonly Patch[] = isWhole(found) ? found[WHOLE] : [{ op: 'set', value: found }];
  const holdsStored = evaluator.scope.stored?.any && storedIn(patches).length > 0;
  if (!holdsStored && !isWhole(found)) return evaluator.resolve(value);
  // Evaluating it would bring a stored value into this process.
  const shown = holdsStored ? partOf(applyPatches(undefined, patches), path) : evaluator.resolve(value);
  return { [WHOLE]: patches, path, shown } satisfies Whole;
}

function partOf(value: unknown, path: string[]): unknown {
  const [key, ...rest] = path;
  if (key === undefined) return value;
  return isStored(value) ? { ...value, path } : partOf((value as Fields | undefined)?.[key], rest);
}

/** What an expression such as `steps.fit.result.model` or `context.frames[args.day]` begins at, and the rest. */
function sourceOf(text: string, evaluator: Evaluator): { found: unknown; path: string[] } | undefined {
  const [root = ''] = /^(context|steps)\b/.exec(text) ?? [];
  const accessors = root ? [...text.slice(root.length).matchAll(ACCESSOR)] : [];
  if (root + accessors.map(([written]) => written).join('') !== text) return undefined;
  const [name, ...rest] = accessors.map(([, dotted, inner]) => dotted ?? String(evaluator.resolve(`\${{ ${inner} }}`)));
  if (name === undefined || (root === 'steps' && rest.shift() !== 'result')) return undefined;
  return { found: lookUp(evaluator.scope, root === 'steps' ? 'step' : 'context', name), path: rest };
}

/** The nearest JSON of arguments, for reports and expressions. Each Whole in them is added to `wholes`. */
export function plainOf(value: unknown, wholes?: unknown[]): unknown {
  if (Array.isArray(value)) return value.map((item) => plainOf(item, wholes));
  if (!isFields(value)) return value;
  if (isWhole(value)) {
    wholes?.push(value);
    return 'shown' in value ? value.shown : applyPatches(undefined, value[WHOLE]);
  }
  const container = value[TUPLE] ?? value[DICT];
  if (container) wholes?.push(Object.keys(value));
  if (container) return plainOf(container, wholes);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plainOf(item, wholes)])) as Fields;
}

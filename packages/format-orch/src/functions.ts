// Steps that call a plain function: `call`, and the functions of a pipeline in TypeScript or Python.

import { CALL, type Fields, isPython, isStored, type ModuleWork, messageOf, StepFailure } from '@orch/core';
import { type FunctionCall, isPythonTarget, type StepDefinition } from './definition.js';
import type { Evaluator } from './expressions.js';
import { INVOKE, SPLIT } from './handles.js';
import type { PipelineFile } from './pipeline-file.js';
import { isWhole, plainOf, resolveHandles } from './whole.js';

/** Beside a map's `item`, which reports and expressions see: the same as the function gets it. */
const WHOLE_ITEM = Symbol('whole item');

export interface Invocation {
  method: NonNullable<ModuleWork['method']>;
  /** For reports. */
  args?: unknown[];
  /** What its arguments hold beyond their JSON, for its key. */
  identity?: unknown[];
}

/** `own` has the step's `args`, in which what came from `with` may be whole. */
export function callOf(target: string, own: Fields): Invocation {
  if (!isPythonTarget(target)) return { method: { name: CALL, arguments: ['', [own]] } };
  const wholes: unknown[] = [];
  plainOf(own, wholes);
  return { method: { name: CALL, arguments: ['', [], own] }, identity: wholes.length > 0 ? wholes : undefined };
}

export function invocationOf(
  file: string,
  name: string,
  call: FunctionCall,
  { args: own, scope }: Evaluator,
): Invocation {
  const inPython = isPython(file);
  const rest = resolveHandles(call.args, scope, inPython) as unknown[];
  const item = WHOLE_ITEM in own ? own[WHOLE_ITEM] : own.item;
  const args = call.items === undefined ? rest : [item, ...rest];
  if (!inPython) return { method: { name: INVOKE, arguments: [name, args] }, args };
  const named = resolveHandles(call.named ?? {}, scope, true) as Fields;
  const wholes: unknown[] = [];
  const shown = plainOf(Object.keys(named).length > 0 ? [...args, named] : args, wholes) as unknown[];
  // f({"n": 1}) and f(n=1) are shown alike.
  const identity = shown.length > args.length || wholes.length > 0 ? [args.length, wholes] : undefined;
  return { method: { name: INVOKE, arguments: [name, args, named] }, args: shown, identity };
}

/** The items of a map, each as its instance's arguments. `asList` throws for anything but a list. */
export async function itemsOf(
  from: PipelineFile,
  step: StepDefinition,
  { scope, env: shared }: Evaluator,
  asList: (value: unknown) => unknown[],
): Promise<Fields[] | undefined> {
  const written = step.function?.items;
  if (written === undefined) return undefined;
  const { file, dir, host } = from;
  const given = resolveHandles(written, scope, isPython(file));
  if (!isPython(file)) return asList(scope.stored?.open(given) ?? given).map((item) => ({ item }));
  const python = step.env?.ORCH_PYTHON;
  const env = python ? { ...shared, ORCH_PYTHON: String(python) } : shared;
  // Only Python can take a pickle apart, and each instance would otherwise be sent the whole list.
  const split = (): Promise<unknown> =>
    host
      .call({ kind: 'module', file, dir, env, export: 'default', method: { name: SPLIT, arguments: ['', [given]] } })
      .catch((error: unknown) => {
        throw new StepFailure(messageOf(error).replace(/^error: cannot load .*?: /, ''));
      });
  const items = asList(isWhole(given) || isStored(given) ? await split() : given);
  return items.map((item) => ({ item: plainOf(item), [WHOLE_ITEM]: item }));
}

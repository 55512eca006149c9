// `pipeline()`. Every worker runs the user's module and so builds the same object: one describes it to the
// coordinator, and each finds a step's function in it by name.

import type { Fields } from '@orch/core/values';
import { DESCRIBE, type Description, type HandleData, INVOKE, mapHandles } from '@orch/format-orch/handles';
import { ChangeWatch, strandedIn } from './passed.js';
import type { Pipeline, PipelineOptions } from './types.js';

type AnyFunction = (...args: unknown[]) => unknown;

function handle(kind: HandleData['orch:handle'], name: string): HandleData {
  const toPrimitive = (): never => {
    throw new TypeError(
      `the handle of "${name}" has no value yet. Pass it as an argument, or as an item of a command's list.`,
    );
  };
  return Object.defineProperty({ 'orch:handle': kind, name }, Symbol.toPrimitive, { value: toPrimitive });
}

/** In a list that crosses to a worker, undefined would become null, and a parameter would lose its default. */
function keepingAbsent(args: unknown): unknown {
  return Array.isArray(args) ? args.map((arg) => (arg === undefined ? handle('absent', '') : arg)) : args;
}

export function pipeline(options: PipelineOptions = {}): Pipeline {
  const steps = new Map<string, Fields>();
  const functions = new Map<string, AnyFunction>();
  const watch = new ChangeWatch();

  function add(name: string, step: Fields, fn?: AnyFunction): HandleData {
    if (typeof name !== 'string') throw new TypeError("a step's first argument must be its name");
    if (steps.has(name)) throw new TypeError(`duplicate step "${name}"`);
    if (step.function && typeof fn !== 'function') throw new TypeError(`the step "${name}" needs a function`);
    if (step.function && !Array.isArray((step.function as Fields).args))
      throw new TypeError(`the args of "${name}" must be a list`);
    steps.set(name, step);
    watch.note(name, step);
    if (fn) functions.set(name, fn);
    return handle('step', name);
  }

  const adding =
    (kind: string) =>
    (name: string, work: unknown, rest: Fields = {}) =>
      add(name, { ...rest, [kind]: Array.isArray(work) ? [...work] : (work ?? null) });

  function describe(): Description {
    for (const warning of [...watch.warnings, ...strandedIn([options, ...steps.values()])])
      console.warn(`warning: ${warning}`);
    return { options: { ...options }, steps: [...steps] };
  }

  return {
    step: (name: string, fn: AnyFunction, { args = [], ...rest }: Fields = {}) =>
      add(name, { ...rest, function: { args: keepingAbsent(args) } }, fn),
    map: (name: string, items: unknown, fn: AnyFunction, { args = [], ...rest }: Fields = {}) =>
      add(name, { ...rest, function: { args: keepingAbsent(args), items: items ?? null } }, fn),
    command: adding('run'),
    exec: adding('exec'),
    call: adding('call'),
    pipeline: adding('pipeline'),
    script: adding('script'),
    context: (key: string) => handle('context', key),
    info: handle('info', 'step'),
    [DESCRIBE]: describe,
    [INVOKE](name: string, args: unknown[], info: unknown) {
      const fn = functions.get(name);
      if (!fn)
        throw new Error(
          `this worker's copy of the pipeline has no step "${name}". It must add the same steps each time it is loaded.`,
        );
      return fn(...(mapHandles(args, (found) => (found['orch:handle'] === 'info' ? info : undefined)) as unknown[]));
    },
  } as unknown as Pipeline;
}

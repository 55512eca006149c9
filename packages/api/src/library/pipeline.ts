// `pipeline()`. Every worker runs the user's module and so builds the same object: one describes it to the
// coordinator, and each finds a step's function in it by name.

import { type Fields, isFields } from '@orch/core/values';
import { DESCRIBE, type HandleData, INVOKE, mapHandles } from '@orch/format-orch/handles';
import type { Pipeline, PipelineOptions } from './types.js';

type AnyFunction = (...args: unknown[]) => unknown;

const snakeCase = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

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

/** Text in a program's own list is data, whatever it looks like. */
function literal(item: unknown): unknown {
  return typeof item === 'string' ? item.replaceAll('${{', () => "${{ '${{' }}") : item;
}

function expressionOf({ 'orch:handle': kind, name }: HandleData): string {
  if (kind === 'info') throw new TypeError("flow.info can only be an argument of a step's function");
  return kind === 'step' ? `\${{ steps[${JSON.stringify(name)}].result }}` : `\${{ context[${JSON.stringify(name)}] }}`;
}

/** A step as a pipeline file would have it. */
function stepOf({ dependsOn = [], call, ...options }: Fields): Map<string, unknown> {
  const dependencies = new Set<unknown>();
  const depend = (found: HandleData): HandleData => {
    if (found['orch:handle'] === 'step') dependencies.add(found.name);
    return found;
  };
  for (const name of [mapHandles(dependsOn, ({ name }) => name)].flat()) dependencies.add(name);
  const step = new Map<string, unknown>();
  for (const [key, value] of Object.entries(options)) {
    const renamed =
      key === 'retry' && isFields(value)
        ? Object.fromEntries(Object.entries(value).map(([name, item]) => [snakeCase(name), item]))
        : value;
    if (value !== undefined)
      step.set(
        snakeCase(key),
        mapHandles(renamed, (found) => expressionOf(depend(found))),
      );
  }
  if (call) step.set('call', mapHandles(call, depend));
  if (dependencies.size > 0) step.set('depends_on', [...dependencies]);
  return step;
}

export function pipeline(options: PipelineOptions = {}): Pipeline {
  const steps = new Map<string, Fields>();
  const functions = new Map<string, AnyFunction>();

  function add(name: string, step: Fields, fn?: AnyFunction): HandleData {
    if (typeof name !== 'string') throw new TypeError("a step's first argument must be its name");
    if (steps.has(name)) throw new TypeError(`duplicate step "${name}"`);
    if (step.call && typeof fn !== 'function') throw new TypeError(`the step "${name}" needs a function`);
    if (step.call && !Array.isArray((step.call as Fields).args))
      throw new TypeError(`the args of "${name}" must be a list`);
    steps.set(name, step);
    if (fn) functions.set(name, fn);
    return handle('step', name);
  }

  const section = (entries: Iterable<[string, unknown]>): unknown =>
    new Map([...entries].map(([name, step]) => [name, stepOf(step as Fields)]));
  const describe = (key: string, value: unknown): unknown => {
    if (key === 'defaults') return stepOf(value as Fields);
    return ['onSuccess', 'onFailure', 'finally'].includes(key) ? section(Object.entries(value as Fields)) : value;
  };

  return {
    step: (name: string, fn: AnyFunction, { args = [], ...rest }: Fields = {}) =>
      add(name, { ...rest, call: { args: keepingAbsent(args) } }, fn),
    map: (name: string, items: unknown, fn: AnyFunction, { args = [], ...rest }: Fields = {}) =>
      add(name, { ...rest, call: { args: keepingAbsent(args), items: items ?? null } }, fn),
    command: (name: string, run: unknown, rest: Fields = {}) =>
      add(name, { ...rest, run: Array.isArray(run) ? run.map(literal) : run }),
    context: (key: string) => handle('context', key),
    info: handle('info', 'step'),
    [DESCRIBE]() {
      const given = Object.entries(options).filter(([, value]) => value !== undefined);
      return new Map([
        ...given.map(([key, value]) => [snakeCase(key), describe(key, value)] as const),
        ['steps', section(steps)],
      ]);
    },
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

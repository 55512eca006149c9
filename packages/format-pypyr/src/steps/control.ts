// Steps that choose which group runs next.

import type { Context } from '../run/context.js';
import { type Route, stopSignal, transferSignal } from '../run/signals.js';
import { asDict, itemsOf } from '../values/access.js';
import { contextError, emptyKey, missingKey, PyError } from '../values/errors.js';
import { Dict, oneOrMany, truthy, type Value } from '../values/model.js';
import { repr } from '../values/repr.js';
import type { StepFunction, Steps } from './step.js';

function routeOf(input: Value, key: string): Route {
  const options = input instanceof Dict ? input : Dict.of({ groups: input });
  const groups = options.get('groups');
  const need = `${key} needs a group's name, a list of names, or a mapping with "groups"`;
  if (groups === undefined) throw missingKey(`${need}.`);
  if (input instanceof Dict && !truthy(groups)) throw emptyKey(`${need}.`);
  if (typeof groups !== 'string' && !Array.isArray(groups)) throw contextError(`${need}, not ${repr(groups)}.`);
  if (!truthy(groups) || !oneOrMany(groups).every(truthy)) throw new PyError('AssertionError', `${need}.`);
  return {
    groups: oneOrMany(groups),
    success: options.get('success') ?? null,
    failure: options.get('failure') ?? null,
  };
}

function transfer(kind: 'call' | 'jump'): StepFunction {
  return async (context, step) => {
    const input = await context.input(kind, step);
    throw transferSignal(kind, routeOf(await context.formatted(kind), kind), kind, input);
  };
}

async function chooseCase(context: Context, cases: readonly Value[]): Promise<Value | undefined> {
  for (const [index, item] of cases.entries()) {
    const choice = asDict(item);
    if (index === cases.length - 1 && truthy(choice.get('default'))) return choice.get('default');
    const absent = ['case', 'call'].find((key) => !choice.has(key));
    if (absent) throw missingKey(`'${absent}' not found in \`switch\` index ${index}.`);
    if (!truthy(choice.get('call'))) throw emptyKey(`'call' does not have a value in \`switch\` index ${index}.`);
    if (await context.holds(choice.get('case')!)) return choice.get('call');
  }
  return undefined;
}

function stop(kind: Parameters<typeof stopSignal>[0]): StepFunction {
  return (_, step) => {
    throw stopSignal(kind, step);
  };
}

export const CONTROL_STEPS: Steps = {
  call: transfer('call'),
  jump: transfer('jump'),
  async switch(context, step) {
    const input = await context.input('switch', step);
    const chosen = await chooseCase(context, itemsOf(input));
    if (chosen === undefined) return;
    throw transferSignal('call', routeOf(await context.format(chosen), 'call'), 'switch', input);
  },
  stop: stop('stop'),
  stoppipeline: stop('stopPipeline'),
  stopstepgroup: stop('stopGroup'),
};

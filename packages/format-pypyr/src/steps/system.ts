// Steps for the environment, the clock and Python.

import type { Context } from '../run/context.js';
import { asDict, asText, itemsOf, keyError } from '../values/access.js';
import { Moment } from '../values/dates.js';
import { contextError, missingKey, valueError } from '../values/errors.js';
import { Dict, oneOrMany, truthy, type Value } from '../values/model.js';
import { VERSION_LINE } from '../version.js';
import { runInPython, type StepFunction, type Steps } from './step.js';

const OLD_ENV_KEYS = { get: 'envGet', set: 'envSet', unset: 'envUnset' };

async function envActions(context: Context, step: string): Promise<Dict> {
  const old = Object.entries(OLD_ENV_KEYS).filter(([, key]) => context.has(key));
  // An old pipeline may well have a key `env` that means something else.
  if (old.length > 0 && !(context.get('env') instanceof Dict)) {
    return new Dict(old.map(([action, key]) => [action, context.need(key)]));
  }
  const actions = asDict(await context.input('env', step));
  if (Object.keys(OLD_ENV_KEYS).some((action) => truthy(actions.get(action)))) return actions;
  throw missingKey(`env must have get, set or unset for ${step}.`);
}

async function env(context: Context, step: string): Promise<void> {
  const { runtime } = context;
  const actions = await envActions(context, step);
  const text = async (value: Value): Promise<string> => asText(await context.format(value));
  for (const [key, written] of asDict(actions.get('get') ?? new Dict())) {
    const name = await text(written);
    const value = runtime.variable(name);
    if (value === undefined) throw keyError(name);
    context.set(await context.format(key), value);
  }
  for (const [key, written] of asDict(actions.get('set') ?? new Dict())) {
    const [name, value] = [await text(key), await text(written)];
    if (!/^[^=]+$/.test(name) || (name + value).includes('\0')) throw valueError('illegal environment variable');
    runtime.env[name] = value;
  }
  for (const name of itemsOf(actions.get('unset') ?? [])) runtime.env[await text(name)] = null;
}

async function envGet(context: Context, step: string): Promise<void> {
  for (const item of oneOrMany(await context.input('envGet', step))) {
    if (!(item instanceof Dict)) throw contextError('envGet must be a mapping, or a list of mappings.');
    const absent = ['env', 'key'].find((name) => !truthy(item.get(name)));
    if (absent) throw missingKey(`envGet needs "${absent}" for ${step}.`);
    const key = await context.format(item.get('key')!);
    const value = context.runtime.variable(asText(await context.format(item.get('env')!)));
    if (value !== undefined) context.set(key, value);
    else if (item.has('default')) context.set(key, await context.format(item.get('default')!));
  }
}

function clock(key: string, inUtc: boolean): StepFunction {
  return async (context) => {
    const pattern = context.get(`${key}In`);
    const now = Moment.now(inUtc);
    context.set(key, truthy(pattern) ? now.strftime(asText(await context.format(pattern!))) : now.iso());
  };
}

export const SYSTEM_STEPS: Steps = {
  env,
  envget: envGet,
  now: clock('now', false),
  nowutc: clock('nowUtc', true),
  py: runInPython,
  async pyimport(context, step) {
    await context.runtime.python.call('add_imports', context, await context.input('pyImport', step));
  },
  async python(context) {
    context.set('python', await context.runtime.python.call('executable'));
  },
  pypyrversion: ({ runtime }) => runtime.log.say('NOTIFY', 'pypyr.steps.pypyrversion:notify', VERSION_LINE),
};

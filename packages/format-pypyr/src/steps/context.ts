// Steps that show, check and change the context.

import { Remote } from '../python/remote.js';
import { type Context, isTrue, present } from '../run/context.js';
import { asDict, itemsOf, noAttribute } from '../values/access.js';
import { missingKey, PyError } from '../values/errors.js';
import { Dict, equals, extend, oneOrMany, PySet, truthy, typeName, type Value } from '../values/model.js';
import { prettyPrint } from '../values/pprint.js';
import { str } from '../values/repr.js';
import { Options, type Steps } from './step.js';

async function echo(context: Context, step: string): Promise<void> {
  present(context, 'echoMe', step);
  const message = await context.str(await context.formatted('echoMe'));
  await context.runtime.log.say('NOTIFY', 'pypyr.steps.echo:notify', message);
}

async function debug(context: Context): Promise<void> {
  const { log, python } = context.runtime;
  await context.refresh(context);
  const options = truthy(context.get('debug')) ? asDict(context.need('debug')) : new Dict();
  const keys = truthy(options.get('keys')) ? oneOrMany(options.get('keys')!) : context.keys();
  let shown = new Dict(keys.map((key) => [key, context.need(key)]));
  if (truthy(options.get('format'))) shown = asDict(await context.format(shown));
  if (!log.shows('INFO')) return;
  const text = python.owns(shown) ? str(await python.call('pformat', shown)) : prettyPrint(shown);
  await log.say('INFO', 'pypyr.steps.debug:run_step', `\n${text}`);
}

async function assert(context: Context, step: string): Promise<void> {
  const written = present(context, 'assert', step);
  const input = await context.formatted('assert');
  const options = input instanceof Dict && (input.has('this') || input.has('equals')) ? input : undefined;
  const subject = options ? options.get('this') : input;
  if (subject === undefined) throw missingKey('you have to set assert.this to use assert.equals.');
  const other = options?.get('equals');
  if (other === undefined ? isTrue(subject) : await areEqual(context, subject, other)) return;

  // Values may be secret, so only their types and the expression are shown.
  const expression = options && written instanceof Dict ? (written.get('this') ?? written) : written;
  let message = `assert ${str(expression)} evaluated to False.`;
  if (other !== undefined) {
    const [left, right] = [typeName(subject), typeName(other)];
    message = `assert assert['this'] is of type ${left} and does not equal assert['equals'] of type ${right}.`;
  }
  if (truthy(options?.get('msg'))) message = await context.str(options!.get('msg')!);
  throw new PyError('AssertionError', message);
}

async function areEqual({ runtime: { python } }: Context, a: Value, b: Value): Promise<boolean> {
  return python.owns([a, b]) ? truthy(await python.call('equals', a, b)) : equals(a, b);
}

async function assignEach(context: Context, pairs: Value): Promise<void> {
  for (const [key, value] of [...asDict(pairs)]) {
    const formatted = await context.format(value);
    context.set(await context.format(key), formatted);
  }
}

async function set(context: Context, step: string): Promise<void> {
  const pairs = await context.input('set', step);
  // Or `!py` would see it in place of Python's own `set`.
  context.delete('set');
  return assignEach(context, pairs);
}

function copyKeys(context: Context, pairs: Value): void {
  for (const [to, from] of [...asDict(pairs)]) context.set(to, context.need(from));
}

async function clearAll(context: Context): Promise<void> {
  const { python } = context.runtime;
  for (const key of context.keys()) context.delete(key);
  if (python.started) await python.call('forget_imports', context);
}

/** The append and add steps, which differ in the collection. */
async function collect(context: Context, step: string, verb: 'append' | 'add'): Promise<void> {
  const { python } = context.runtime;
  const options = await Options.read(context, verb, step);
  const named = options.required(verb === 'add' ? 'set' : 'list');
  const addition = options.present('addMe');
  const unpacks = truthy(options.optional('unpack') ?? (verb === 'add' && Array.isArray(addition)));
  const items = unpacks ? await python.itemsOf(addition) : [addition];
  const old = typeof named === 'string' ? (context.get(named) ?? null) : null;
  // A list that has items can be added to unseen, which matters to a long one in a loop.
  if (!Array.isArray(old) || old.length === 0) await context.refresh(old);
  if (typeof named === 'string' && !truthy(old)) context.set(named, verb === 'add' ? new PySet() : []);
  const target = typeof named === 'string' ? context.need(named) : named;

  if (verb === 'append' && Array.isArray(target)) extend(target, items);
  else if (verb === 'add' && target instanceof PySet) for (const item of items) target.add(item);
  else if (target instanceof Remote) {
    const method = await python.call('get_attribute', target, verb);
    for (const item of items) await python.call('invoke', method, item);
  } else throw noAttribute(target, verb);
}

export const CONTEXT_STEPS: Steps = {
  echo,
  debug,
  assert,
  set,
  contextsetf: async (context, step) => assignEach(context, await context.input('contextSetf', step)),
  contextcopy: async (context, step) => copyKeys(context, await context.input('contextCopy', step)),
  contextset: async (context, step) => copyKeys(context, await context.input('contextSet', step)),
  async contextclear(context, step) {
    for (const key of itemsOf(await context.input('contextClear', step))) context.delete(key);
  },
  contextclearall: clearAll,
  contextmerge: async (context, step) => context.merge(asDict(await context.input('contextMerge', step))),
  default: async (context, step) => context.setDefaults(asDict(await context.input('defaults', step))),
  append: (context, step) => collect(context, step, 'append'),
  add: (context, step) => collect(context, step, 'add'),
  configvars: (context) => context.update(context.runtime.config.settings.vars),
};

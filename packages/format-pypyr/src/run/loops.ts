// The foreach, while and retry decorators. The scheduler's own retries will not do: these read their limits from the
// context, choose by the error's name, and keep what a failed attempt changed.

import { didYouMean } from '@orch/core';
import { Remote } from '../python/remote.js';
import { asFloat, asInt, itemsOf } from '../values/access.js';
import { asPyError, definitionError, PyError, valueError } from '../values/errors.js';
import { Dict, oneOrMany, plainOf, truthy, type Value } from '../values/model.js';
import { str } from '../values/repr.js';
import type { Context } from './context.js';
import { CallFailed, isSignal } from './signals.js';

/** Passes count from 1. */
type Body = (pass: bigint) => Promise<void>;
/** The seconds to wait after an attempt. */
type Backoff = (attempt: number) => Promise<number>;

const ORIGIN = 'pypyr.dsl:exec_iteration';

const GROWTH: Record<string, (attempt: number, base: number) => number> = {
  fixed: () => 1,
  linear: (attempt) => attempt,
  exponential: (attempt, base) => base ** attempt,
};
export const BACKOFFS = ['fixed', 'jitter', 'linear', 'linearjitter', 'exponential', 'exponentialjitter'];

export function checkLoops(decorators: Dict): void {
  for (const name of ['retry', 'while']) {
    const loop = decorators.get(name);
    if (!truthy(loop)) continue;
    if (!(loop instanceof Dict)) throw definitionError(`${name} decorator must be a dict (i.e a map) type.`);
    if (name === 'while' && (loop.get('max') ?? loop.get('stop') ?? null) === null) {
      throw definitionError('the while decorator must have either max or stop, or both.');
    }
  }
}

/** What is added to a list during the loop gets its pass too. */
export async function* foreachItems(context: Context, iterable: Value): AsyncGenerator<Value> {
  if (iterable instanceof Remote) return yield* context.runtime.python.iterate(iterable);
  const items = itemsOf(iterable);
  for (let index = 0; index < items.length; index++) {
    yield items[index]!;
    if (index === items.length - 1) await context.refresh(iterable);
  }
}

export async function whileLoop(context: Context, loop: Dict, body: Body): Promise<void> {
  const { runtime } = context;
  const [stop, limit] = [loop.get('stop') ?? null, loop.get('max') ?? null];
  context.set('whileCounter', 0n);
  const failsAtMax = await context.holds(loop.get('errorOnMax') ?? false);
  const sleep = asFloat(await context.format(loop.get('sleep') ?? 0));
  const max = limit === null ? Number.POSITIVE_INFINITY : asInt(await context.format(limit));
  if (max < 1) return;
  for (let pass = 1; pass <= max; pass++) {
    if (pass > 1) await runtime.pause(sleep);
    await runtime.log.say('INFO', ORIGIN, `while: running step with counter ${pass}`);
    await body(BigInt(pass));
    if (await context.holds(stop)) return;
  }
  if (!failsAtMax) return;
  await runtime.log.say(
    'ERROR',
    'pypyr.dsl:while_loop',
    `exhausted ${max} iterations of while loop, and errorOnMax is True.`,
  );
  const unmet = truthy(stop) ? ` and ${str(stop)} never evaluated to True` : '';
  throw new PyError('pypyr.errors.LoopMaxExhaustedError', `while loop reached ${max}${unmet}.`);
}

export async function retryLoop(context: Context, retry: Dict, body: Body): Promise<void> {
  const { runtime } = context;
  context.set('retryCounter', 0n);
  const backoff = await backoffOf(context, retry);
  const max = truthy(retry.get('max')) ? asInt(await context.format(retry.get('max')!)) : 0;
  for (let attempt = 1; ; attempt++) {
    await runtime.log.say('INFO', ORIGIN, `retry: running step with counter ${attempt}`);
    try {
      return await body(BigInt(attempt));
    } catch (thrown) {
      if (isSignal(thrown) || (max !== 0 && attempt >= max)) throw thrown;
      const error = thrown instanceof CallFailed ? thrown.error : asPyError(thrown);
      const refusal = await reasonNotToRetry(context, retry, error.name);
      await runtime.log.say(
        'ERROR',
        ORIGIN,
        refusal ?? `retry: ignoring error because retryCounter < max.\n${error.summary}`,
      );
      if (refusal) throw thrown;
    }
    await runtime.pause(await backoff(attempt));
  }
}

async function reasonNotToRetry(context: Context, retry: Dict, name: string): Promise<string | undefined> {
  const lists = async (key: string): Promise<boolean | undefined> => {
    if (!truthy(retry.get(key))) return undefined;
    const names = await context.format(retry.get(key)!);
    return typeof names === 'string' ? names.includes(name) : itemsOf(names).includes(name);
  };
  if (await lists('stopOn')) return `${name} in stopOn. Raising error and exiting retry.`;
  return (await lists('retryOn')) === false ? `${name} not in retryOn. Raising error and exiting retry.` : undefined;
}

async function backoffOf(context: Context, retry: Dict): Promise<Backoff> {
  const { config, python } = context.runtime;
  const setting = (key: string): Promise<Value> => context.format(retry.get(key) ?? null);
  const sleep = (await setting('sleep')) ?? 0n;
  const name = str((await setting('backoff')) || config.settings.default_backoff);
  const cap = truthy(retry.get('sleepMax')) ? asFloat(await setting('sleepMax')) : null;
  const jrc = (await setting('jrc')) ?? 0n;
  const extra = await setting('backoffArgs');

  if (name.includes('.')) {
    const strategy = await python.call('make_backoff', name, sleep, cap, jrc, extra);
    return async (attempt) => asFloat(await python.call('invoke', strategy, BigInt(attempt)));
  }
  if (!BACKOFFS.includes(name)) {
    const mend = didYouMean(name, BACKOFFS) ?? `use ${BACKOFFS.join(', ')}, or module.Class for your own`;
    throw valueError(`the back-off "${name}" is unknown; ${mend}`);
  }
  const growth = GROWTH[name.replace('jitter', '') || 'fixed']!;
  const base = asFloat((extra instanceof Dict ? extra.get('base') : undefined) ?? 2);
  const sleeps = oneOrMany(plainOf(sleep)).map(asFloat);
  const least = name.endsWith('jitter') ? asFloat(jrc) : 1;
  return async (attempt) => {
    const wait = (sleeps[attempt - 1] ?? sleeps.at(-1) ?? 0) * growth(attempt, base);
    return (cap ? Math.min(wait, cap) : wait) * (least + Math.random() * (1 - least));
  };
}

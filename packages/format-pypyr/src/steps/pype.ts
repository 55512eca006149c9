// The pype step, which runs another pipeline.

import { splitWords } from '../data/words.js';
import { Context } from '../run/context.js';
import { type Launch, optionalText, runLaunch, withShortcut } from '../run/launch.js';
import { isSignal } from '../run/signals.js';
import { asText } from '../values/access.js';
import { asPyError, contextError } from '../values/errors.js';
import { Dict, oneOrMany, truthy, type Value } from '../values/model.js';
import { str } from '../values/repr.js';
import { Options } from './step.js';

export async function pype(context: Context, step: string): Promise<void> {
  const { runtime } = context;
  const options = await Options.read(context, 'pype', step);
  const launch = launchOf(options, context);
  const hasInput = truthy(launch.values) || launch.args.length > 0;
  const shares = truthy(options.optional('useParentContext') ?? !hasInput);
  const out = options.optional('out');
  if (shares && truthy(out))
    throw contextError('pype.out needs "useParentContext: false". A shared context has it all.');
  try {
    const child = shares ? context : new Context(runtime);
    await runLaunch(child, withShortcut(launch, runtime.config));
    for (const [to, from] of truthy(out) ? pairsOf(out!) : []) context.set(to, await child.format(child.need(from)));
  } catch (thrown) {
    const error = asPyError(thrown);
    if (isSignal(error)) throw error;
    const message = `Something went wrong pyping ${launch.name}. ${error.summary}`;
    await runtime.log.say('ERROR', 'pypyr.steps.pype:run_step', message);
    if (truthy(options.optional('raiseError') ?? true)) throw error;
  }
}

function launchOf(options: Options, { runtime }: Context): Launch {
  const name = str(options.required('name'));
  const values = options.optional('args');
  if (values !== undefined && !(values instanceof Dict)) throw contextError('pype.args must be a mapping.');
  const pipeArg = options.optional('pipeArg');
  const args = truthy(pipeArg) ? splitWords(asText(pipeArg!)) : [];
  const inherited = runtime.pipeline.definition;
  const loader = options.has('loader') ? optionalText(options.optional('loader')) : inherited.loader;
  const looksBeside = truthy(options.optional('resolveFromParent') ?? true) && loader === inherited.loader;
  return {
    name,
    args,
    parses: !truthy(options.optional('skipParse') ?? !truthy(pipeArg)),
    values,
    groups: options.optional('groups'),
    success: options.optional('success'),
    failure: options.optional('failure'),
    loader,
    moduleFolder: optionalText(options.optional('pyDir')),
    parent: options.has('parent') ? options.present('parent') : looksBeside ? inherited.parent : null,
  };
}

function pairsOf(out: Value): Iterable<readonly [Value, Value]> {
  if (out instanceof Dict) return out;
  if (typeof out === 'string' || Array.isArray(out)) return oneOrMany(out).map((key) => [key, key]);
  throw contextError('pype.out must be a key, a list of keys or a mapping.');
}

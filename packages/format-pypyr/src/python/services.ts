// What users' Python may ask of the coordinator, so that substitution, YAML and the built-in steps exist only once.

import type { Context } from '../run/context.js';
import { optionalText, runLaunch, withShortcut } from '../run/launch.js';
import { type Definition, FILE_LOADER, loadDefinition, readPipelineText } from '../run/loaders.js';
import { BUILT_IN_PARSERS, parseArguments } from '../run/parsers.js';
import type { Runtime } from '../run/runtime.js';
import { isSignal } from '../run/signals.js';
import { asDict, asText, itemsOf } from '../values/access.js';
import { type Dict, Tuple, truthy, type Value } from '../values/model.js';
import { str } from '../values/repr.js';

type Service = (runtime: Runtime, first: Value, second: Value) => unknown;

const wordsOf = (args: Value | undefined): string[] => itemsOf(args ?? []).map((arg) => str(arg));

function partsOf({ groups, loader, parent, file }: Definition): Tuple {
  return new Tuple([groups, loader ?? null, parent, file ?? null]);
}

/** `pypyr.pipelinerunner.run`. */
async function runPipeline(runtime: Runtime, context: Context, options: Dict): Promise<void> {
  const args = wordsOf(options.get('args_in') ?? []);
  const values = options.get('dict_in') ?? undefined;
  const launch = {
    name: str(options.get('pipeline_name')!),
    args,
    parses: truthy(options.get('parse_args') ?? (args.length > 0 || values === undefined)),
    values: values === undefined ? undefined : asDict(values),
    groups: options.get('groups'),
    success: options.get('success_group'),
    failure: options.get('failure_group'),
    loader: optionalText(options.get('loader')),
    moduleFolder: optionalText(options.get('py_dir')),
  };
  try {
    await runLaunch(context, withShortcut(launch, runtime.config));
  } catch (thrown) {
    if (!isSignal(thrown, 'stop')) throw thrown;
  }
}

const SERVICES: Record<string, Service> = {
  format: (_, context, value) => (context as Context).format(value),
  merge: (_, context, additions) => (context as Context).merge(asDict(additions)),
  set_defaults: (_, context, defaults) => (context as Context).setDefaults(asDict(defaults)),
  modules: ({ steps }) =>
    new Tuple([...steps.builtIn.keys(), ...BUILT_IN_PARSERS.map((name) => `pypyr.parser.${name}`)]),
  pipeline({ pipelines }, depth) {
    const { name, definition } = pipelines.at(Number(depth))!;
    return new Tuple([name, partsOf(definition)]);
  },
  stack_depth: ({ pipelines }, context) => BigInt(pipelines.filter((run) => run.context === context).length),
  run_step: ({ steps }, name, context) => steps.builtIn.get(str(name))!(context as Context, str(name)),
  parse: (runtime, name, args) => parseArguments(runtime, str(name), wordsOf(args)),
  read_pipeline: (_, text) => readPipelineText(asText(text)),
  load_file: async (runtime, name, parent) => partsOf(await loadDefinition(runtime, str(name), FILE_LOADER, parent)),
  run_pipeline: (runtime, context, options) => runPipeline(runtime, context as Context, asDict(options)),
};

export async function serve(
  runtime: Runtime,
  name: string,
  [first = null, second = null]: readonly Value[],
): Promise<Value> {
  return ((await SERVICES[name]!(runtime, first, second)) as Value | undefined) ?? null;
}

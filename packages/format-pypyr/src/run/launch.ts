// Starts a pipeline, whether the command line, the pype step or Python asks for it.

import path from 'node:path';
import { asDict } from '../values/access.js';
import { Dict, membersOf, oneOrMany, PySet, Tuple, truthy, type Value } from '../values/model.js';
import { str } from '../values/repr.js';
import { type Config, configError } from './config.js';
import { type Context, isTrue } from './context.js';
import { type Definition, loadDefinition } from './loaders.js';
import { parseArguments } from './parsers.js';
import { PipelineRun } from './pipeline-run.js';
import type { Route } from './signals.js';

export interface Launch {
  name: string;
  /** For the context parser. */
  args: readonly string[] | string;
  /** Whether the context parser runs. */
  parses: boolean;
  /** Put in the context before the parser runs. */
  values?: Dict;
  groups?: Value;
  success?: Value;
  failure?: Value;
  loader?: string;
  moduleFolder?: string;
  /** Where the loader looks first. */
  parent?: Value;
}

export function optionalText(value: Value | undefined): string | undefined {
  return truthy(value) ? str(value!) : undefined;
}

/** What the launch comes to, if its name is a shortcut. */
export function withShortcut(launch: Launch, config: Config): Launch {
  const found = config.settings.shortcuts.get(launch.name);
  if (!truthy(found)) return launch;
  const shortcut = asDict(found!);
  const name = optionalText(shortcut.get('pipeline_name'));
  if (!name) throw configError(`the shortcut "${launch.name}" has no pipeline_name.`);
  const preset = shortcut.get('parser_args') ?? [];
  if (!Array.isArray(preset)) throw configError(`parser_args of the shortcut "${launch.name}" must be a list.`);

  const args = typeof launch.args === 'string' ? launch.args : [...preset.map((arg) => str(arg)), ...launch.args];
  const values = asDict(deepCopy(shortcut.get('args') ?? new Dict()));
  values.update(launch.values ?? []);
  const skipParse = shortcut.get('skip_parse') ?? null;
  const either = (key: string, given: Value | undefined): Value | undefined =>
    shortcut.has(key) ? shortcut.get(key) : given;
  return {
    name,
    args,
    parses: skipParse === null ? args.length > 0 || values.size === 0 : !isTrue(skipParse),
    values,
    groups: either('groups', launch.groups),
    success: either('success', launch.success),
    failure: either('failure', launch.failure),
    loader: optionalText(either('loader', launch.loader)),
    moduleFolder: optionalText(shortcut.get('py_dir')) ?? launch.moduleFolder,
    parent: launch.parent,
  };
}

/** One run of a shortcut must not change what the next starts with. */
function deepCopy(value: Value): Value {
  if (value instanceof Dict) return new Dict([...value].map(([key, item]) => [key, deepCopy(item)]));
  if (value instanceof PySet) return new PySet(value.items());
  if (value instanceof Tuple) return new Tuple(membersOf(value).map(deepCopy));
  return Array.isArray(value) ? value.map(deepCopy) : value;
}

/** Naming any group or handler turns both default handlers off. */
function routeOf({ groups = null, success = null, failure = null }: Launch, { settings }: Config): Route {
  if (truthy(groups)) return { groups: oneOrMany(groups), success, failure };
  if (truthy(success) || truthy(failure)) return { groups: [settings.default_group], success, failure };
  return {
    groups: [settings.default_group],
    success: settings.default_success_group,
    failure: settings.default_failure_group,
  };
}

/** `loaded` is the pipeline, if it has been read already. */
export async function runLaunch(context: Context, launch: Launch, loaded?: Definition): Promise<void> {
  const { runtime } = context;
  const { config, moduleFolders } = runtime;
  const { name, loader = config.settings.default_loader, parent = null, moduleFolder } = launch;
  context.update(launch.values ?? []);
  if (moduleFolder) moduleFolders.add(path.resolve(runtime.cwd, moduleFolder));
  const definition = loaded ?? (await loadDefinition(runtime, name, loader, parent));
  if (definition.file) moduleFolders.add(str(definition.parent));
  const parser = launch.parses ? optionalText(definition.groups.get('context_parser')) : undefined;
  await new PipelineRun(name, definition, context).run(routeOf(launch, config), async () => {
    if (parser) context.update(await parseArguments(runtime, parser, launch.args));
  });
}

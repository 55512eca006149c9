// A pypyr file as one of orch's pipelines, for `orch run`, the listings and a native `pipeline` step.

import path from 'node:path';
import {
  didYouMean,
  type FlowHandle,
  type Given,
  InvalidInput,
  type LoadHost,
  type Pipeline,
  refuseOnly,
  runSections,
  type Sections,
} from '@orch/core';
import type { Source } from '@orch/source';
import { readYaml, YamlError } from './data/yaml-read.js';
import { Outliner } from './outline.js';
import { type Config, loadConfig } from './run/config.js';
import { drive } from './run/drive.js';
import { optionalText } from './run/launch.js';
import { NOT_RESUMABLE } from './run/listing.js';
import { type Definition, fileDefinition } from './run/loaders.js';
import { builtInParser, WORD_PARSERS } from './run/parsers.js';
import { failureOf } from './run/pipeline-run.js';
import { validate } from './validate.js';
import { toNative } from './values/convert.js';
import { PyError } from './values/errors.js';
import { str } from './values/repr.js';

export async function loadPypyr(source: Source, host: LoadHost): Promise<Pipeline> {
  const { config, definition } = await read(source, host);
  const problems = await validate(source, definition.groups, config, host);
  if (problems.length > 0) throw new InvalidInput(problems);
  const { default_group, default_success_group, default_failure_group } = config.settings;
  const outliner = new Outliner(definition.groups);
  const names = definition.groups.keys().filter((name) => Array.isArray(definition.groups.get(name) ?? []));
  const sections: Sections = {
    steps: outliner.planOf(default_group),
    onSuccess: outliner.planOf(default_success_group),
    onFailure: outliner.planOf(default_failure_group),
  };
  // The command line names groups in place of steps.
  const groups = new Map(names.map((name) => [str(name), outliner.planOf(name)]));
  const chosen = (targets: readonly string[]): Sections =>
    targets.length === 0 ? sections : { steps: [...new Set(targets)].flatMap((target) => groups.get(target)!) };
  return {
    format: 'pypyr',
    file: source.file,
    resumable: NOT_RESUMABLE,
    outline: () => ({ ...sections, notes: [`groups: ${[...groups.keys()].join(', ')}`] }),
    check(selection) {
      refuseOnly(selection);
      const unknown = selection.targets.filter((target) => !groups.has(target));
      const problems = unknown.map((name) => ({
        message: `unknown group "${name}"`,
        hint: didYouMean(name, groups.keys()),
      }));
      if (problems.length > 0) throw new InvalidInput(problems);
    },
    start: (given) => startingContext(definition, given),
    run: (handle, { targets }) =>
      handle.dryRun ? runSections(handle, chosen(targets)) : run(source, host, handle, targets),
  };
}

async function run(source: Source, host: LoadHost, handle: FlowHandle, targets: readonly string[]): Promise<void> {
  await handle.startServices();
  // Read anew, because steps change the values that the file gives them, and a matrix runs it many times.
  const { config, definition } = await read(source, host);
  const launch = {
    name: path.parse(source.file).name,
    args: [],
    // Values from outside stand in for the parser's.
    parses: Object.keys(handle.context).length === 0,
    groups: [...targets],
    moduleFolder: config.cwd,
  };
  const options = { interactive: false, words: [launch.name] };
  const failure = await drive(handle, { host, config, options, launch, loaded: definition });
  if (failure) throw failureOf(failure);
}

async function read(source: Source, host: LoadHost): Promise<{ config: Config; definition: Definition }> {
  try {
    return {
      config: await loadConfig(host.env),
      definition: fileDefinition(source.file, await readYaml(source, 'pipeline', host)),
    };
  } catch (error) {
    if (error instanceof YamlError) throw new InvalidInput(error.diagnostics);
    throw error instanceof PyError ? new InvalidInput(error.message) : error;
  }
}

/** `key=value` arguments set their keys, and go through the pipeline's parser too if it takes such words. */
function startingContext({ groups }: Definition, { values, assignments }: Given): Map<string, unknown> {
  const name = builtInParser(optionalText(groups.get('context_parser')) ?? '');
  const parser = values.size + assignments.size > 0 ? WORD_PARSERS.get(name ?? '') : undefined;
  const parsed = parser?.([...assignments].map((pair) => pair.join('='))) ?? [];
  const context = new Map([...parsed].map(([key, value]) => [str(key), toNative(value)]));
  return new Map([...context, ...values, ...assignments]);
}

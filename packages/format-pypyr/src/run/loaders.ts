// Finds and loads a pipeline by its name.

import fs from 'node:fs';
import path from 'node:path';
import { statOf } from '@orch/files';
import { readSource, Source, suggestFile } from '@orch/source';
import { readData } from '../data/files.js';
import { readYaml } from '../data/yaml-read.js';
import { definitionError, PyError } from '../values/errors.js';
import { Dict, oneOrMany, truthy, type Value } from '../values/model.js';
import { str } from '../values/repr.js';
import { BUILT_IN_PIPELINES } from './built-in-pipelines.js';
import type { Config } from './config.js';
import type { Runtime } from './runtime.js';

export const FILE_LOADER = 'pypyr.loaders.file';
const OLD_FILE_LOADER = 'pypyr.pypeloaders.fileloader';
const STRING_LOADER = 'pypyr.loaders.string';

export interface Definition {
  groups: Dict;
  /** What the pipelines that it runs inherit. */
  loader: string | undefined;
  parent: Value;
  file?: string;
}

export function isFileLoader(loader: string): boolean {
  return loader === FILE_LOADER || loader === OLD_FILE_LOADER;
}

/** Undefined for a built-in pipeline. `moduleFolder` only serves the message. */
export function findPipeline(name: string, parent: Value, config: Config, moduleFolder?: string): string | undefined {
  const folders = new Set([config.cwd, path.resolve(config.cwd, config.settings.pipelines_subdir)]);
  const searched = [...new Set(truthy(parent) ? [path.resolve(config.cwd, str(parent)), ...folders] : folders)];
  const fileIn = (folder: string): string => path.resolve(folder, `${name}.yaml`);
  const found = searched.map(fileIn).find((file) => statOf(file)?.isFile());
  if (found || BUILT_IN_PIPELINES.has(name)) return found;

  const isInModuleFolder = moduleFolder && [moduleFolder, `${moduleFolder}/pipelines`].find((at) => statOf(fileIn(at)));
  let hint = searched.map((folder) => suggestFile(fileIn(folder))).find(Boolean);
  if (/\.ya?ml$/.test(name)) hint = 'Leave the extension out of the name. The file must end in .yaml.';
  if (isInModuleFolder)
    hint = `--dir is only for Python modules. Name the pipeline ${path.join(isInModuleFolder, name)}.`;
  const message = path.isAbsolute(name)
    ? `${name}.yaml does not exist.`
    : `${name}.yaml not found in any of the following:\n${searched.join('\n')}`;
  throw new PyError('pypyr.errors.PipelineNotFoundError', message, { hint });
}

function groupsOf(document: Value): Dict {
  if (document instanceof Dict) return document;
  throw definitionError(
    'A pipeline must be a mapping at the top level, with a list of steps under a key such as "steps".',
  );
}

export function fileDefinition(file: string, document: Value): Definition {
  return { groups: groupsOf(document), loader: FILE_LOADER, parent: path.dirname(fs.realpathSync(file)), file };
}

export async function loadDefinition(
  runtime: Runtime,
  name: string,
  loader: string,
  parent: Value,
): Promise<Definition> {
  const key = JSON.stringify([loader, str(parent), name]);
  const known = truthy(runtime.config.settings.no_cache) ? undefined : runtime.definitions.get(key);
  const definition = known ?? (await load(runtime, name, loader, parent));
  runtime.definitions.set(key, definition);
  return definition;
}

async function load(runtime: Runtime, name: string, loader: string, parent: Value): Promise<Definition> {
  const { config } = runtime;
  if (loader === STRING_LOADER) return { groups: groupsOf(await readPipelineText(name)), loader, parent: null };
  if (!isFileLoader(loader)) {
    const [document, next, folder] = oneOrMany(await runtime.python.call('load', loader, name, parent));
    return { groups: groupsOf(document!), loader: truthy(next) ? str(next!) : undefined, parent: folder ?? null };
  }
  const file = findPipeline(name, parent, config);
  if (!file)
    return { groups: groupsOf(await readPipelineText(BUILT_IN_PIPELINES.get(name)!(config))), loader, parent: null };
  const encoding = config.settings.default_encoding;
  const document = encoding
    ? await readData('yaml', file, file, encoding, 'pipeline')
    : await readYaml(readSource(file), 'pipeline', runtime.host);
  return fileDefinition(file, document);
}

export function readPipelineText(text: string): Promise<Value> {
  return readYaml(new Source(path.resolve('<text>'), text.replace(/\r\n?/g, '\n')), 'pipeline');
}

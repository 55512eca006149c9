// Checks pools, containers and resources. They say where steps would run, and a run uses none of them.

import { didYouMean } from '@orch/core';
import { Keys } from './keys.js';
import type { Reader } from './reader.js';

const CONTAINER_KEYS = ['image', 'ports', 'volumes', 'env', 'options', 'endpoint'];
const RESOURCES = {
  repositories: { alias: 'repository', required: 'name', others: ['type', 'ref', 'endpoint', 'trigger'] },
  containers: { alias: 'container', required: 'image', others: CONTAINER_KEYS },
  pipelines: { alias: 'pipeline', required: 'source', others: ['project', 'version', 'branch', 'tags', 'trigger'] },
};

export function checkResources(reader: Reader, pipeline: Keys): void {
  const resources = pipeline.map('resources')?.allow(...Object.keys(RESOURCES));
  if (!resources) return;
  reader.namesTargets = true;
  for (const [kind, { alias, required, others }] of Object.entries(RESOURCES)) {
    const aliases: string[] = [];
    for (const node of resources.list(kind)) {
      const keys = new Keys(node, `a ${alias}`).allow(alias, required, ...others);
      const name = keys.required(alias) ?? '';
      if (name && aliases.includes(name)) node.report(`there are two ${kind} named "${name}"`);
      aliases.push(name);
      if (kind === 'containers') checkContainer(keys);
      else keys.required(required);
    }
    if (kind === 'containers') reader.containers = aliases;
  }
}

/** The `pool` of a pipeline, a stage or a job, and a job's `container`. Each may be a name alone. */
export function checkTargets(reader: Reader, keys: Keys): void {
  const pool = detailsOf(reader, keys, 'pool');
  const container = detailsOf(reader, keys, 'container');
  pool?.allow('name', 'vmImage', 'demands');
  pool?.text('name');
  pool?.text('vmImage');
  pool?.texts('demands');
  if (container) checkContainer(container.allow(...CONTAINER_KEYS));
}

/** Undefined if the target is absent, or only a name. */
function detailsOf(reader: Reader, keys: Keys, key: string): Keys | undefined {
  const node = keys.get(key);
  if (node) reader.namesTargets = true;
  if (node?.data instanceof Map) return keys.map(key);
  keys.text(key);
  return undefined;
}

/** A step's `target.container`. */
export function checkContainerName(reader: Reader, keys: Keys, key: string): void {
  const name = keys.text(key);
  if (name === undefined || name === 'host') return;
  reader.namesTargets = true;
  if (reader.containers.includes(name)) return;
  keys.get(key)?.warn(`"${name}" is not among resources.containers`, didYouMean(name, reader.containers));
}

function checkContainer(keys: Keys): void {
  keys.required('image');
  keys.texts('ports');
  keys.texts('volumes');
  keys.map('env');
}

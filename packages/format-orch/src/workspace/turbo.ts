// Turns the tasks of a turbo.json into steps, and notes what has no counterpart.

import path from 'node:path';
import { type Fields, InvalidInput, isFields } from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { readJsonFile } from '@orch/source';
import type { Package } from './manifest.js';
import type { Workspace } from './workspace.js';

const FILES = ['turbo.json', 'turbo.jsonc'];
/** They only concern turbo itself. */
const OWN_KEYS = [
  '$schema',
  'tasks',
  'pipeline',
  'extends',
  'ui',
  'daemon',
  'agentGuidance',
  'noUpdateNotifier',
  'outputLogs',
  'outputMode',
];
/** `cache: auto` sees for itself what these list. */
const TRACED_KEYS = [
  'inputs',
  'outputs',
  'env',
  'passThroughEnv',
  'dotEnv',
  'envMode',
  'globalDependencies',
  'globalEnv',
  'globalPassThroughEnv',
  'globalDotEnv',
];
const CARRIED_KEYS = ['dependsOn', 'cache', 'persistent', 'interactive', 'description'];

export interface Task {
  /** As turbo writes them: `build`, `^build`, `web#build` or `//#build`. */
  dependsOn: string[];
  isCached: boolean;
  isPersistent: boolean;
  isInteractive?: boolean;
  description?: string;
}

export interface Turbo {
  file: string;
  /** By names such as `build`, `web#build` and `//#build`. */
  tasks: Map<string, Task>;
  /** Keys whose work tracing does. */
  traced: Set<string>;
  /** What was left out, and where. */
  lost: string[];
}

async function readConfig(dir: string): Promise<{ file: string; config: Fields } | undefined> {
  const file = FILES.map((name) => path.join(dir, name)).find((each) => statOf(each));
  if (file === undefined) return undefined;
  const config = await readJsonFile(file, 'turbo file', { lenient: true });
  if (!isFields(config)) throw new InvalidInput(`${displayPath(file)} must hold a JSON object`);
  return { file, config };
}

/** Undefined if the workspace has no turbo.json. Rejects with InvalidInput. */
export async function readTurbo(workspace: Workspace): Promise<Turbo | undefined> {
  const root = await readConfig(workspace.dir);
  if (!root) return undefined;
  const turbo: Turbo = { file: root.file, tasks: new Map(), traced: new Set(), lost: [] };
  addTasks(turbo, root.file, root.config);
  for (const each of workspace.packages.filter(({ dir }) => dir !== '.')) {
    const own = await readConfig(path.dirname(each.file));
    if (own) addTasks(turbo, own.file, own.config, each);
  }
  return turbo;
}

/** A package's own file changes only the keys that it gives. */
function addTasks(turbo: Turbo, file: string, config: Fields, owner?: Package): void {
  const noteOthers = (fields: Fields, where: string): void => {
    for (const key of Object.keys(fields).filter((each) => !OWN_KEYS.includes(each) && !CARRIED_KEYS.includes(each))) {
      if (TRACED_KEYS.includes(key)) turbo.traced.add(key);
      else turbo.lost.push(`"${key}"${where} in ${displayPath(file)}`);
    }
  };
  noteOthers(config, '');
  const tasks = config.tasks ?? config.pipeline;
  for (const [written, value] of Object.entries(isFields(tasks) ? tasks : {})) {
    const fields = isFields(value) ? value : {};
    const name = owner ? `${owner.name}#${written}` : written;
    const base = owner && fields.extends !== false ? (turbo.tasks.get(name) ?? turbo.tasks.get(written)) : undefined;
    const listed = Array.isArray(fields.dependsOn) ? fields.dependsOn.map(String) : undefined;
    noteOthers(fields, ` of ${written}`);
    turbo.tasks.set(name, {
      // turbo 1 also listed variables here, with a `$`.
      dependsOn:
        listed?.flatMap((each) =>
          each === '$TURBO_EXTENDS$' ? (base?.dependsOn ?? []) : each.startsWith('$') ? [] : each,
        ) ??
        base?.dependsOn ??
        [],
      isCached: typeof fields.cache === 'boolean' ? fields.cache : (base?.isCached ?? true),
      isPersistent: typeof fields.persistent === 'boolean' ? fields.persistent : (base?.isPersistent ?? false),
      isInteractive: typeof fields.interactive === 'boolean' ? fields.interactive : base?.isInteractive,
      description: typeof fields.description === 'string' ? fields.description : base?.description,
    });
  }
}

// What the environment tells Node about where imports lead. Compiled code has to follow it, or a step and the packages
// that it uses would each get their own copy of a third.

import path from 'node:path';

export interface Resolution {
  /** Of packages' `exports`, besides `node`, `import` and `require`. */
  conditions: string[];
  nodePaths: string[];
}

type Variables = Readonly<Record<string, string | null | undefined>>;

const CONDITION = /(?:^|\s)(?:--conditions[=\s]|-C\s)\s*"?([^\s"]+)/g;

/** The flags among Node's own arguments that have a say. Threads and processes do not inherit them. */
export function resolutionFlags(options = process.execArgv.join(' ')): string[] {
  const switches = options.match(/--no-addons|--no-(experimental-)?require-module/g) ?? [];
  return [...[...options.matchAll(CONDITION)].map(([, name]) => `--conditions=${name}`), ...switches];
}

export function resolutionOf({ NODE_OPTIONS, NODE_PATH }: Variables): Resolution {
  const flags = [...resolutionFlags(), ...resolutionFlags(NODE_OPTIONS ?? '')];
  const conditions = flags.flatMap((flag) => /^--conditions=(.*)/.exec(flag)?.[1] ?? []);
  if (!flags.includes('--no-addons')) conditions.push('node-addons');
  if (!flags.some((flag) => flag.endsWith('require-module'))) conditions.push('module-sync');
  const folders = NODE_PATH?.split(path.delimiter).filter(Boolean) ?? [];
  return { conditions, nodePaths: folders.map((folder) => path.resolve(folder)) };
}

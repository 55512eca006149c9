// How each kind of script is started. Its text goes into a temporary file.

import type { CommandWork } from '@orch/core';
import type { ScriptKind } from '../definition.js';

/** An ES module has no `require`. Processes that the script forks must not inherit what is set up for it. */
const GIVE_REQUIRE = `
import { createRequire } from 'node:module';
globalThis.require = createRequire(process.cwd() + '/');
process.execArgv = [];`;

/** A module hook, by which the script imports as if it were in the working folder. */
const RESOLVE_FROM_FOLDER = `
import { realpathSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
let script, folder;
export function initialize(paths) {
  script = pathToFileURL(realpathSync(paths.script)).href;
  folder = pathToFileURL(paths.folder + '/').href;
}
export function resolve(specifier, context, next) {
  return next(specifier, context.parentURL === script ? { ...context, parentURL: folder } : context);
}
//# sourceURL=orch:imports`;

/** `registerHooks` replaces `register`, but Node 20 lacks it. */
const REDIRECT_IMPORTS = `
import module from 'node:module';
import { isMainThread } from 'node:worker_threads';
const url = ${JSON.stringify(moduleOf(RESOLVE_FROM_FOLDER))};
const data = { script: process.argv[1], folder: process.cwd() };
if (isMainThread && module.registerHooks) {
  const { initialize, resolve } = await import(url);
  initialize(data);
  module.registerHooks({ resolve });
} else if (isMainThread) module.register(url, { data });`;

const BASH = { argv: ['bash', '--noprofile', '--norc'], file: 'step.sh' };
const INTERPRETERS: Record<ScriptKind, { argv: string[]; file: string }> = {
  pwsh: { argv: ['pwsh', '-NoProfile', '-NonInteractive', '-File'], file: 'step.ps1' },
  node: { argv: ['node', '--import', moduleOf(GIVE_REQUIRE)], file: 'step.mjs' },
  // Unbuffered, so that a secret is known before standard error can show it.
  python: { argv: ['python3', '-u'], file: 'step.py' },
  bash: BASH,
  script: BASH,
};

function moduleOf(source: string): string {
  return `data:text/javascript,${encodeURIComponent(source)}`;
}

/** In a node script, `require` and `import` both look in the working folder. */
export function commandFor(kind: ScriptKind, text: string): Pick<CommandWork, 'argv' | 'script'> {
  const { argv, file } = INTERPRETERS[kind];
  // On Node 20 a hook needs a thread of its own, which a script that imports nothing is spared.
  const hook = kind === 'node' && /\bimport\b/.test(text) ? ['--import', moduleOf(REDIRECT_IMPORTS)] : [];
  return { argv: [...argv, ...hook], script: { name: file, text } };
}

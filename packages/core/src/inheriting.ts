// Steps that get only some of orch's own variables.

import type { Env, Work } from './work.js';

/** In an Env, null under this name removes every variable that is neither basic nor named there. */
export const OTHER_VARIABLES = '*';

/** docs/pipeline-file.md lists them. Those of orch's own that may hold a password are not among them. */
const BASIC =
  /^(PATH|HOME|USER|LOGNAME|SHELL|PWD|TMPDIR|TMP|TEMP|TZ|LANG|LANGUAGE|LC_\w+|TERM|COLORTERM|NO_COLOR|FORCE_COLOR|COLUMNS|LINES|XDG_\w+_(HOME|DIR)|ORCH_(?!CACHE_TOKEN|CACHE_URL|QUEUE)\w+)$/;

/** Matches the names of variables. `*` is the only wildcard. */
export function variableMatcher(patterns: readonly string[]): RegExp {
  const sources = patterns.map((pattern) => pattern.replace(/[^\w*]/g, '\\$&').replaceAll('*', '.*'));
  return new RegExp(`^(${sources.join('|')})$`, 's');
}

/** Whether work with this `env` gets the variable from orch's own environment, if that has it. */
export function inherits(env: Env | undefined, name: string): boolean {
  return !env || (!Object.hasOwn(env, name) && (env[OTHER_VARIABLES] !== null || BASIC.test(name)));
}

/** The work with each variable that it must not get removed by name. `own` is the environment where it runs. */
export function withoutOthers<W extends Work>(work: W, own: Readonly<Record<string, unknown>>): W {
  if (work.env?.[OTHER_VARIABLES] !== null) return work;
  const { [OTHER_VARIABLES]: _, ...named } = work.env;
  const removed = Object.keys(own).flatMap((name) => (inherits(work.env, name) ? [] : [[name, null]]));
  return { ...work, env: { ...Object.fromEntries(removed), ...named } };
}

// The `inherit` key. The listed variables become declared ones, which puts them in the key and carries them to workers.

import { type Env, inherits, OTHER_VARIABLES, variableMatcher } from '@orch/core';

/** `outer` is the environment of the steps around a nested pipeline, and `own` is orch's. */
export function inheritedEnv(
  patterns: readonly string[],
  outer: Env | undefined,
  own: Readonly<Record<string, string | undefined>>,
): Env {
  const variable = (name: string): string | null => (inherits(outer, name) ? own[name] : outer?.[name]) ?? null;
  const names = patterns.flatMap((pattern) => {
    if (!pattern.includes('*')) return pattern;
    const matcher = variableMatcher([pattern]);
    return Object.keys({ ...own, ...outer }).filter((name) => matcher.test(name) && variable(name) !== null);
  });
  return { ...Object.fromEntries(names.sort().map((name) => [name, variable(name)])), [OTHER_VARIABLES]: null };
}

// A JavaScript guest knows nothing of stored values. It is handed their nearest JSON.

import { type StoredValues, Version } from '@orch/core';
import type { Attempt, AttemptContext } from '@orch/scheduler';

/** Each keeps one id, by which a guest knows that it holds it already. */
const versions = new WeakMap<Version, Version>();

function openedVersion(version: Version | undefined, values: StoredValues): Version | undefined {
  if (!version) return undefined;
  if (!versions.has(version)) {
    const { parent, patches } = version;
    const opened = values.open(patches);
    // Most versions follow one that has been asked for.
    const isPlain = opened === patches && (!parent || versions.get(parent) === parent);
    const value = isPlain ? undefined : values.open(version.value);
    versions.set(version, isPlain || value === version.value ? version : Version.of(value));
  }
  return versions.get(version);
}

export function withOpenedValues(attempt: Attempt, values: StoredValues): Attempt {
  const { context, work } = attempt;
  const opened: AttemptContext = {
    version: (key) => openedVersion(context.version(key), values),
    keys: () => context.keys(),
    lacks: context.lacks?.bind(context),
    fetch: context.fetch?.bind(context),
  };
  return { ...attempt, work: values.open(work), args: values.open(attempt.args), context: opened };
}

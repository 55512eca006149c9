// Settings that are valid and do nothing. They are warnings, as such a file runs.

import { listSome, parseDuration } from '@orch/core';
import type { Path } from '@orch/source';
import {
  type Definition,
  listOf,
  type Problem,
  type RetryDefinition,
  SECTIONS,
  type StepDefinition,
} from './definition.js';

export function keysWithoutEffect(definition: Definition): Problem[] {
  const problems: Problem[] = [];
  const check = ({ retry }: StepDefinition, path: Path): void => {
    const [key, reason] = (typeof retry === 'object' && idleRetryKey(retry)) || [];
    if (key)
      problems.push({
        path: [...path, 'retry', key],
        part: 'key',
        message: `"${key}" has no effect ${reason}`,
        warning: true,
      });
  };
  check(definition.defaults ?? {}, ['defaults']);
  const common = listOf(definition.defaults?.inputs).filter((pattern) => !pattern.startsWith('!'));
  for (const section of SECTIONS) {
    for (const [name, step] of definition[section] ?? []) {
      check(step, [section, name]);
      const own = listOf(step.inputs);
      const lost = own.length > 0 && step.cache !== false ? common.filter((pattern) => !own.includes(pattern)) : [];
      if (lost.length === 0) continue;
      problems.push({
        path: [section, name, 'inputs'],
        part: 'key',
        message: `the "inputs" of ${name} replace those in "defaults", so a change in ${listSome(lost)} does not run it`,
        hint: 'repeat them in its list, as with a YAML alias',
        warning: true,
      });
    }
  }
  return problems;
}

function idleRetryKey({
  delay = 0,
  backoff = 'fixed',
  max_delay: longest,
  jitter,
}: RetryDefinition): [key: string, reason: string] | undefined {
  const delayMs = parseDuration(delay)!;
  const grows = backoff !== 'fixed';
  if (delayMs === 0) {
    const key = grows ? 'backoff' : jitter ? 'jitter' : longest !== undefined && 'max_delay';
    return key ? [key, 'without a "delay"'] : undefined;
  }
  if (longest === undefined) return undefined;
  const isRoom = parseDuration(longest)! > delayMs;
  if (grows && !isRoom) return ['backoff', 'where "max_delay" is no more than "delay"'];
  return !grows && isRoom ? ['max_delay', 'without a "backoff" that is linear or exponential'] : undefined;
}

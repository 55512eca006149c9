// Finds the values of a file's secret variables as early as they can be known, so that none is stored or printed first.

import { type Fields, getField, type Pipeline, type Scope, toText } from '@orch/core';
import type { Definition } from './definition.js';
import { Evaluator } from './expressions.js';
import type { PipelineFile } from './pipeline-file.js';

/** `holders` are all the parts of the file that may have an `env`. */
export function secretsOf(
  { secrets: names, dotenv, host }: PipelineFile,
  holders: readonly Pick<Definition, 'env'>[],
): Pick<Pipeline, 'secrets' | 'secretsIn'> {
  const declared = names.flatMap((name) => holders.map(({ env }) => toText(env?.[name])));
  const templates = [...new Set(declared.filter((text) => text.includes('${{')))];
  const outside = names.flatMap((name) => [host.env[name] ?? '', dotenv.get(name) ?? '']);
  const secretsIn = (values: Fields): string[] =>
    templates.flatMap((template) => {
      try {
        return [toText(new Evaluator(scopeOver(values), host.env).resolve(template))];
      } catch {
        // It needs more than these values. It is masked from when its step begins.
        return [];
      }
    });
  return {
    secrets: [...outside, ...declared.filter((text) => !text.includes('${{'))].filter(Boolean),
    secretsIn: templates.length > 0 ? secretsIn : undefined,
  };
}

/** Reading any other key throws, since `undefined` could end up in a value that would then be masked. */
function scopeOver(values: Fields): Scope {
  const get = (_: Fields, key: string | symbol): unknown => {
    if (Object.hasOwn(values, key)) return getField(values, String(key));
    throw new RangeError('not known yet');
  };
  const context = new Proxy<Fields>({}, { get });
  return {
    name: '',
    context,
    version: () => undefined,
    stored: undefined,
    env: undefined,
    startedAt: 0,
    get runId(): string {
      throw new RangeError('not known yet');
    },
    failures: () => undefined,
    uncertain: false,
    ancestor: () => undefined,
    ancestors: () => [],
    instancesOf: () => undefined,
  };
}

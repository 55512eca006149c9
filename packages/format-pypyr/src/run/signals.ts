// The errors that steer a run instead of failing it. They are known by name, so that Python can raise them too.

import { PyError } from '../values/errors.js';
import { oneOrMany, Tuple, truthy, type Value } from '../values/model.js';

const SIGNALS = {
  stop: 'pypyr.errors.Stop',
  stopPipeline: 'pypyr.errors.StopPipeline',
  stopGroup: 'pypyr.errors.StopStepGroup',
  call: 'pypyr.errors.Call',
  jump: 'pypyr.errors.Jump',
} as const;

type Kind = keyof typeof SIGNALS;

/** Groups to run, with the handlers for how they end. */
export interface Route {
  groups: readonly Value[];
  success: Value;
  failure: Value;
}

/** With no kinds, any signal. */
export function isSignal(thrown: unknown, ...kinds: Kind[]): boolean {
  const names: string[] = kinds.length > 0 ? kinds.map((kind) => SIGNALS[kind]) : Object.values(SIGNALS);
  return thrown instanceof PyError && names.includes(thrown.name);
}

export function stopSignal(kind: Kind, step: string): PyError {
  return new PyError(SIGNALS[kind], `${step} stopped pypyr execution`);
}

/** `key` and `input` are the step's own, which a called group may overwrite. */
export function transferSignal(kind: 'call' | 'jump', route: Route, key: string, input: Value): PyError {
  const attributes = {
    groups: [...route.groups],
    success_group: route.success,
    failure_group: route.failure,
    original_config: new Tuple([key, input]),
  };
  return new PyError(SIGNALS[kind], '', { attributes });
}

export function transferOf(signal: unknown): { route: Route; key?: Value; input?: Value } {
  const attributes = (signal as PyError).details.attributes ?? {};
  const { groups = [], success_group: success = null, failure_group: failure = null, original_config } = attributes;
  const [key, input] = truthy(original_config) ? oneOrMany(original_config!) : [];
  return { route: { groups: oneOrMany(groups), success, failure }, key, input };
}

/** Carries a failure out of a called group, where `runErrors` has had its chance to record it. */
export class CallFailed extends Error {
  constructor(readonly error: PyError) {
    super(error.message);
  }
}

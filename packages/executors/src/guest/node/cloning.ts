import { copy, draftOf, isFields } from '@orch/core';
import { assumeReplaceable } from './assume.js';

/** structuredClone refuses proxies, and the context and process.env are such. */
export function allowCloningOfProxies(isContext: (value: unknown) => boolean): void {
  assumeReplaceable(globalThis, 'globalThis', 'structuredClone');
  const original = structuredClone;
  const plain = (value: unknown): unknown => {
    if (value === process.env) return { ...process.env };
    return isContext(value) || draftOf(value) ? copy(value) : value;
  };
  const holdingPlain = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(plain);
    return isFields(value) ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item)])) : value;
  };
  globalThis.structuredClone = ((value: unknown, options?: never) => {
    try {
      return original(value, options);
    } catch {
      const whole = plain(value);
      return whole === value ? original(holdingPlain(value), options) : whole;
    }
  }) as typeof structuredClone;
}

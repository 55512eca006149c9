import type { Made } from '@orch/scheduler';
import { digestOf } from './keys.js';

/** A digest of all these outputs, in whatever order their steps were joined. */
export function digestOfMade(last: Made | undefined): string {
  const all = new Set(last ? [last] : []);
  for (const made of all) for (const earlier of made.before) all.add(earlier);
  return digestOf([...all].flatMap(({ own }) => (own ? digestOf(own.outputs) : [])).sort());
}

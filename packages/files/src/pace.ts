// Synchronous file calls are several times cheaper than their promises, but a long row of them would hold up timers,
// output and every other step.

import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 10;

let sliceEnd = 0;

/** Call in each round of a long loop, and await the answer if there is one. */
export function pace(): Promise<void> | undefined {
  if (performance.now() < sliceEnd) return undefined;
  return setImmediate().then(() => {
    const now = performance.now();
    if (now >= sliceEnd) sliceEnd = now + SLICE_MS;
  });
}

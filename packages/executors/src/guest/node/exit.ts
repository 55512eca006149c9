import { assumeReplaceable } from './assume.js';

/** A step's `process.exit` must end the step, with its reply sent, and not just its thread. */
export function captureExit(exit: typeof process.exit): void {
  assumeReplaceable(process, 'process', 'exit');
  process.exit = exit;
}

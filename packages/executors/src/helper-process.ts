// A process that serves the coordinator across many steps, and talks to it in lines over descriptor 3.

import { type HelperListener, type HelperProcess, type HelperSpec, messageOf } from '@orch/core';
import type { Spawner } from '@orch/process';

/** A whole turn of the event loop delivers all that has been written, at a fraction of the cost of draining pipes. */
function afterOutput(action: () => void): void {
  setImmediate(() => setImmediate(action));
}

/** Rejects with StepFailure if the program cannot be started. */
export async function startHelper(
  spawner: Spawner,
  spec: HelperSpec,
  listener: HelperListener,
): Promise<HelperProcess> {
  const hear = (line: string): void => afterOutput(() => listener.hear(line));
  const child = await spawner.spawn({ ...spec, output: listener.output, hear });
  let isRunning = true;
  const exited = child.exited
    .then((exit) => [exit.code, child.describe(exit)] as const)
    .catch((error: unknown) => [1, messageOf(error)] as const)
    .then(async ([code, cause]) => {
      isRunning = false;
      await new Promise<void>(afterOutput);
      child.release();
      listener.exit(code, cause);
    });
  return {
    send: (line) => child.channel!.send(line),
    dismiss() {
      child.channel!.end();
      return exited;
    },
    kill: async () => (isRunning ? child.end() : undefined),
  };
}

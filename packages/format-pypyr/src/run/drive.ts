// Runs a pipeline from its start to its end, as one flow.

import type { FlowHandle, LoadHost } from '@orch/core';
import { BUILT_IN_STEPS, resolveStep } from '../steps/index.js';
import { dictFrom, toNative } from '../values/convert.js';
import { asPyError, Exit, type PyError } from '../values/errors.js';
import { str } from '../values/repr.js';
import type { Config } from './config.js';
import { Context } from './context.js';
import { type Launch, runLaunch } from './launch.js';
import type { Definition } from './loaders.js';
import { Runtime, type RuntimeOptions } from './runtime.js';
import { isSignal } from './signals.js';

export interface Start {
  host: LoadHost;
  config: Config;
  options: RuntimeOptions;
  launch: Launch;
  loaded?: Definition;
}

/** Resolves to what made the pipeline fail, if anything did. Its final context becomes the flow's. */
export async function drive(handle: FlowHandle, start: Start): Promise<PyError | Exit | undefined> {
  const runtime = new Runtime(
    start.host,
    start.config,
    start.options,
    { builtIn: BUILT_IN_STEPS, resolve: resolveStep },
    handle,
  );
  const context = new Context(runtime);
  const given = { ...handle.context };
  context.update(dictFrom(given));
  try {
    runtime.log.open();
    await runLaunch(context, start.launch, start.loaded);
    return undefined;
  } catch (thrown) {
    if (thrown instanceof Exit) return thrown.exitCode === 0 ? undefined : thrown;
    return isSignal(thrown, 'stop', 'stopPipeline', 'stopGroup') ? undefined : asPyError(thrown);
  } finally {
    // If Python has ended, the run has failed for that already.
    if (!handle.signal.aborted) await context.refresh(context).catch(() => {});
    await runtime.python.close();
    runtime.log.close();
    for (const key of Object.keys(given)) if (!context.has(key)) handle.assign(key, undefined);
    for (const [key, value] of context) handle.assign(str(key), toNative(value));
  }
}

// A user's step in TypeScript or JavaScript. It runs on orch's threads, with a plain copy of the context.

import path from 'node:path';
import { type Fields, type Job, LOCAL, type Pipeline, pipelineParts, type StepOutcome } from '@orch/core';
import type { Context } from '../run/context.js';
import { dictFrom, toNative } from '../values/convert.js';
import { PyError } from '../values/errors.js';
import { Dict } from '../values/model.js';

/** `inputs` are the step's `in`. They are formatted beforehand, because a thread cannot do that. */
export async function runScript(context: Context, file: string, inputs: Dict): Promise<void> {
  const { runtime } = context;
  await context.refresh(context);
  const before = new Dict(context);
  for (const key of inputs.keys()) if (context.has(key)) before.set(key, await context.format(context.need(key)));
  const cwd = runtime.cwd === process.cwd() ? undefined : runtime.cwd;
  const job: Job = {
    kind: 'job',
    work: { kind: 'module', file, export: 'run_step', dir: path.dirname(file), env: { ...runtime.env }, cwd },
    runsOn: LOCAL,
  };
  let outcome: StepOutcome | undefined;
  const steps = [{ name: 'run_step', prepare: () => job }];
  const pipeline: Pipeline = {
    ...pipelineParts({ steps }),
    format: 'pypyr',
    file,
    start: () => new Map(Object.entries(toNative(before) as Fields)),
    async run(handle) {
      [outcome] = (await handle.run(steps, { onFailure: 'continue' })).outcomes;
    },
  };
  const fields = await runtime.handle.runPipeline(pipeline, { values: new Map(), assignments: new Map() });
  runtime.checkCancelled();
  if (outcome?.error) {
    const { message, stack } = outcome.error;
    throw new PyError(/^[\w.]+(?=:|$)/m.exec(stack ?? '')?.[0] ?? 'Error', message, { trace: stack });
  }
  const after = dictFrom(fields, before);
  for (const key of before.keys()) if (!after.has(key)) context.delete(key);
  context.update([...after].filter(([key, value]) => value !== before.get(key)));
}

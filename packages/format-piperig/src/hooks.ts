// A call that has hooks: a flow that runs the job, and then the hook for how it ended.

import path from 'node:path';
import { type Env, type Flow, type FlowHandle, type Job, type Step, type StepOutcome, toText } from '@orch/core';
import { exitCodeOf, passOnFailure, TIMED_OUT } from './outcomes.js';
import type { Pipe, PipeStep } from './pipe.js';
import type { Scripts } from './scripts.js';
import { Transcript } from './transcript.js';

/** How much of a job's output is kept as its result, for a hook that is still to run on resuming. */
const MAX_RESULT_BYTES = 64 << 10;

export function hasHooks({ onFail, onSuccess }: PipeStep): boolean {
  return onFail !== undefined || onSuccess !== undefined;
}

export function withHooks(pipe: Pipe, step: PipeStep, action: Job | Flow, scripts: Scripts): Flow {
  function hookFor(outcome: StepOutcome, transcript: Transcript): Step | undefined {
    const failed = outcome.status === 'failed';
    const script = failed ? step.onFail : step.onSuccess;
    if (!script) return undefined;
    const wasReused = outcome.attempts === 0;
    const output = wasReused ? toText(outcome.result) : transcript.of(outcome.attempts);
    return {
      name: failed ? 'on_fail' : 'on_success',
      allowFailure: failed && step.allowFailure,
      prepare: () => scripts.hook(script.text, variablesFor(pipe, step, outcome), output),
    };
  }

  async function run(flow: FlowHandle): Promise<void> {
    const transcript = new Transcript();
    const parse = (_: unknown, attempt: number): string =>
      transcript.of(attempt).subarray(-MAX_RESULT_BYTES).toString();
    const recorded = action.kind === 'job' ? { ...transcript.record(action), parse: step.onSuccess && parse } : action;
    const ran = await flow.run([{ name: 'job', allowFailure: step.allowFailure, prepare: () => recorded }]);
    const hook = flow.signal.aborted ? undefined : hookFor(ran.outcomes[0]!, transcript);
    if (hook) passOnFailure(await flow.run([hook]));
    passOnFailure(ran);
  }

  return { kind: 'flow', run };
}

function variablesFor(pipe: Pipe, step: PipeStep, outcome: StepOutcome): Env {
  const exitCode = exitCodeOf(outcome);
  return {
    PIPERIG_PIPE: path.basename(pipe.file),
    PIPERIG_STEP: step.job.text,
    PIPERIG_STATUS: exitCode === 0 ? 'success' : exitCode === TIMED_OUT ? 'timeout' : 'fail',
    PIPERIG_EXIT_CODE: String(exitCode),
    PIPERIG_ELAPSED_MS: String(Math.round(outcome.durationMs)),
  };
}

// A call that has hooks: a flow that runs the job, and then the hook for how it ended.

import path from 'node:path';
import type { CommandWork, Env, Flow, FlowHandle, Job, Step, StepOutcome, Stream } from '@orch/core';
import { exitCodeOf, passOnFailure, TIMED_OUT } from './outcomes.js';
import type { Pipe, PipeStep } from './pipe.js';

/** Of each stream. A hook gets the end of anything longer. */
const MAX_KEPT_BYTES = 64 << 20;
const NEWLINE = 10;

/** What the latest attempt of a job printed. */
class Transcript {
  private attempt = 0;
  private streams = { stdout: new Tail(), stderr: new Tail() };

  /** The same job, with its output kept here before its own filter sees it. */
  record(job: Job): Job {
    const filter = (stream: Stream, lines: Buffer, attempt: number): Buffer | string | undefined => {
      this.begin(attempt);
      if (attempt === this.attempt) this.streams[stream].add(lines);
      return job.filter ? job.filter(stream, lines, attempt) : lines;
    };
    return { ...job, filter };
  }

  of(attempt: number): Buffer {
    this.begin(attempt);
    return Buffer.concat([...this.streams.stdout.lines(), ...this.streams.stderr.lines()]);
  }

  private begin(attempt: number): void {
    if (attempt <= this.attempt) return;
    this.attempt = attempt;
    this.streams = { stdout: new Tail(), stderr: new Tail() };
  }
}

class Tail {
  private readonly pieces: Buffer[] = [];
  private bytes = 0;

  add(piece: Buffer): void {
    this.pieces.push(piece);
    this.bytes += piece.length;
    while (this.bytes > MAX_KEPT_BYTES) this.bytes -= this.pieces.shift()!.length;
  }

  /** With the last line ended. */
  lines(): Buffer[] {
    const isOpen = this.pieces.length > 0 && this.pieces.at(-1)!.at(-1) !== NEWLINE;
    return isOpen ? [...this.pieces, Buffer.of(NEWLINE)] : this.pieces;
  }
}

export function hasHooks({ onFail, onSuccess }: PipeStep): boolean {
  return onFail !== undefined || onSuccess !== undefined;
}

/** `workFor` gives the command for a script, with the call's parameters in its environment. */
export function withHooks(
  pipe: Pipe,
  step: PipeStep,
  action: Job | Flow,
  workFor: (script: string) => CommandWork,
): Flow {
  function hookFor(outcome: StepOutcome, transcript: Transcript): Step | undefined {
    const failed = outcome.status === 'failed';
    const script = failed ? step.onFail : step.onSuccess;
    if (!script) return undefined;
    // How long the job took and what it printed are no reason to run a hook again on resuming.
    const keyedAs = workFor(script.text);
    const env = { ...keyedAs.env, ...variablesFor(pipe, step, outcome) };
    const work = { ...keyedAs, env, stdin: transcript.of(outcome.attempts) };
    return {
      name: failed ? 'on_fail' : 'on_success',
      allowFailure: failed && step.allowFailure,
      prepare: () => ({ kind: 'job', work, keyedAs }),
    };
  }

  async function run(flow: FlowHandle): Promise<void> {
    const transcript = new Transcript();
    const recorded = action.kind === 'job' ? transcript.record(action) : action;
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

// Runs a job once for each leg of its `matrix` or `parallel`.

import { type Flow, type FlowHandle, StepFailure } from '@orch/core';
import { type JobDefinition, type Matrix, plainText, plainVariable, type RuntimeText } from '../definition.js';
import type { Status } from '../expression/syntax.js';
import { parseJson, spelled } from '../expression/values.js';
import { lookUp } from '../names.js';
import type { Frame } from './frame.js';
import { JobRun } from './job.js';
import { conclude, type Report, reportOf, worstOf } from './reports.js';

interface Legs {
  job: JobDefinition;
  /** The frames of its stage and of the job as a whole. */
  stage: Frame;
  frame: Frame;
  status: Status;
}

export async function runLegs(flow: FlowHandle, legs: Legs): Promise<Report> {
  const { job } = legs;
  const matrix = matrixOf(job.matrix!, legs, flow.uncertain);
  const plan = Array.from(matrix, ([label, values], index) => {
    const name = `${job.name}_${label}`;
    const prepare = (): Flow => {
      const frame = frameOf(legs, name, values, [index + 1, matrix.size]);
      return { kind: 'flow', timeoutMs: job.timeoutMs, run: (inner) => new JobRun(job, name, inner, frame).run() };
    };
    return { name, prepare };
  });
  const { outcomes, error } = await flow.run(plan, { maxParallel: job.maxParallel });
  const parts = Array.from(matrix.keys(), (label, index) => ({ ...reportOf(outcomes[index]!), label }));
  return conclude({ name: job.name, result: worstOf(parts.map((part) => part.result)), parts }, error);
}

/** A leg's values beat the job's variables, and the other variables can use them. */
function frameOf(
  legs: Legs,
  name: string,
  values: Map<string, RuntimeText>,
  [position, total]: [number, number],
): Frame {
  const frame = legs.stage.forJob(name, legs.frame.peers);
  frame.variables.setSystem([
    ['System.JobPositionInPhase', String(position)],
    ['System.TotalJobsInPhase', String(total)],
  ]);
  const own = Array.from(values, ([key, value]) => plainVariable(key, value));
  const others = legs.job.variables.filter(
    (variable) => variable.readonly || lookUp(values, variable.name) === undefined,
  );
  return frame.declare([...own, ...others], legs.status);
}

function matrixOf(written: Matrix | RuntimeText, { frame, status }: Legs, uncertain: boolean): Matrix {
  if (written instanceof Map) return written;
  // In a dry run, one leg stands for those that an earlier step would name.
  if (uncertain) return new Map([['*', new Map()]]);
  const text = frame.text(written, status);
  const data = parseJson(text);
  const refusal = (): StepFailure =>
    new StepFailure(
      `the matrix must be a JSON object of objects, such as {"a":{"os":"linux"}}, but it is ${text || 'empty'}`,
    );
  if (!(data instanceof Map)) throw refusal();
  const matrix: Matrix = new Map();
  for (const [label, values] of data) {
    if (!(values instanceof Map)) throw refusal();
    matrix.set(label, new Map(Array.from(values, ([name, value]) => [name, plainText(spelled(value))])));
  }
  return matrix;
}

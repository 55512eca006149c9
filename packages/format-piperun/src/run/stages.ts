// Runs stages and jobs, each as a flow whose result is its report.

import type { Action, FlowHandle, Scope } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';
import type { Definition, JobDefinition, StageDefinition, Unit } from '../definition.js';
import type { Result } from '../expression/syntax.js';
import { systemVariables } from '../system.js';
import { Conditional } from './conditional.js';
import { Frame, type Run } from './frame.js';
import { JobRun } from './job.js';
import { runLegs } from './matrix.js';
import { conclude, type Report, reportOf, worstOf } from './reports.js';

/** An implicit stage or job is no step of its own, so that steps are named as the file names them. */
export function runDefinition(run: Run, { name, level, variables, stages }: Definition): Promise<Report> {
  const { flow } = run;
  const frame = new Frame(run);
  frame.variables.setSystem(systemVariables(name, run.facts));
  frame.declare(variables);
  if (level === 'stages') return runAll(flow, name, stages, (stage, graph) => new Stage(stage, flow, frame, graph));
  const stage = stages[0]!;
  const inStage = frame.forStage(stage.name, []);
  if (level === 'jobs') return runJobs(flow, stage, inStage);
  const job = stage.jobs[0]!;
  return new JobRun(job, job.name, flow, inStage.forJob(job.name, [])).run();
}

function runJobs(flow: FlowHandle, stage: StageDefinition, frame: Frame): Promise<Report> {
  return runAll(flow, stage.name, stage.jobs, (job, graph) => new Job(job, flow, frame, graph));
}

async function runAll<T extends Unit>(
  flow: FlowHandle,
  name: string,
  units: readonly T[],
  stepOf: (unit: T, graph: DependencyGraph<T>) => Conditional<T>,
): Promise<Report> {
  const graph = new DependencyGraph(units);
  const { outcomes, error } = await flow.run(units.map((unit) => stepOf(unit, graph)));
  const parts = outcomes.map((outcome) => reportOf(outcome, graph.step(outcome.name)));
  return conclude({ name, result: worstOf(parts.map((part) => part.result)), parts }, error);
}

/** One of a graph of siblings. */
abstract class Member<T extends StageDefinition | JobDefinition> extends Conditional<T> {
  constructor(
    unit: T,
    flow: FlowHandle,
    around: Frame,
    private readonly graph: DependencyGraph<T>,
  ) {
    super(unit, flow, around);
  }

  protected ancestors(scope: Scope): Report[] {
    const units = this.dependsOn.length > 0 ? this.graph.withAncestors(this.dependsOn) : [];
    return units.map((unit) => reportOf(scope.ancestor(unit.name)!, unit));
  }

  protected results(frame: Frame, names: readonly string[]): (Result | undefined)[] {
    const wanted = new Set(this.dependsOn);
    if (names.length === 0) return frame.peers.filter((peer) => wanted.has(peer.name)).map((peer) => peer.result);
    return names.map((name) => frame.resultOf(name));
  }
}

class Stage extends Member<StageDefinition> {
  protected enter(scope: Scope): Frame {
    const frame = this.around.forStage(this.name, this.ancestors(scope));
    return frame.declare(this.unit.variables, this.status(frame));
  }

  protected act(frame: Frame): Action {
    return { kind: 'flow', run: (flow) => runJobs(flow, this.unit, frame) };
  }
}

class Job extends Member<JobDefinition> {
  protected enter(scope: Scope): Frame {
    const frame = this.around.forJob(this.name, this.ancestors(scope));
    return frame.declare(this.unit.variables, this.status(frame));
  }

  protected act(frame: Frame): Action {
    const { unit, around } = this;
    if (!unit.matrix) {
      return { kind: 'flow', timeoutMs: unit.timeoutMs, run: (flow) => new JobRun(unit, unit.name, flow, frame).run() };
    }
    const legs = { job: unit, stage: around, frame, status: this.status(frame) };
    return { kind: 'flow', run: (flow) => runLegs(flow, legs) };
  }
}

// One job, or one leg of it, as it runs: its steps in order, or a deployment's hooks.

import type { FlowHandle, PlanOutcome, Step } from '@orch/core';
import { type Deployment, HOOKS, type Hook, IMPLICIT, type JobDefinition, type StepDefinition } from '../definition.js';
import { statusCallsIn } from '../expression/functions.js';
import type { Frame } from './frame.js';
import { conclude, type Report, reportOf, worstOf } from './reports.js';
import { type JobState, JobStep } from './step.js';

interface Ending {
  result: Report['result'];
  error: PlanOutcome['error'];
}

export class JobRun {
  private readonly state: JobState;
  /** What clean-up may have undone cannot be built on, so such a job is resumed from its start. */
  private readonly restart: boolean;

  constructor(
    private readonly job: JobDefinition,
    private readonly name: string,
    private readonly flow: FlowHandle,
    private readonly frame: Frame,
  ) {
    const hooks = job.deployment?.hooks;
    this.state = { cancelTimeoutMs: job.cancelTimeoutMs, outputs: [], paths: [] };
    this.restart = hooks?.has('on.failure') || [job.steps, ...(hooks?.values() ?? [])].flat().some(cleansUp);
  }

  async run(): Promise<Report> {
    const { job, name, flow, state } = this;
    if (this.frame.run.options.announces && name !== IMPLICIT) flow.print('stdout', `Job: ${name}\n`);
    const { result, error } = await (job.deployment ? this.deploy(job.deployment) : this.runSteps(flow, job.steps));
    return conclude({ name, result, outputs: state.outputs, runNumber: state.runNumber }, error);
  }

  private async runSteps(flow: FlowHandle, definitions: readonly StepDefinition[]): Promise<Ending> {
    const steps: JobStep[] = [];
    for (const step of definitions) steps.push(new JobStep(step, flow, this.frame, this.state, steps.at(-1)));
    const isHook = flow !== this.flow;
    // A failure must not cancel the steps that are there to deal with it.
    const { outcomes, error } = await flow.run(steps, { onFailure: 'continue', restart: this.restart && !isHook });
    return { result: worstOf(steps.map((step, index) => step.settle(outcomes[index]!))), error };
  }

  private async deploy(deployment: Deployment): Promise<Ending> {
    const { variables } = this.frame;
    variables.setSystem([
      ['Environment.Name', deployment.environment],
      ['Strategy.Name', deployment.strategy],
    ]);
    const endings: Ending[] = [];
    for (const { hook, increment } of lifecycleOf(deployment)) {
      if (increment !== undefined) {
        variables.setSystem(['CycleName', 'Increment'].map((key) => [`Strategy.${key}`, String(increment)]));
      }
      endings.push(await this.runHook(hook, increment === undefined ? hook : `${hook}[${increment}]`));
      if (endings.at(-1)!.error) break;
    }
    const error = endings.at(-1)?.error ?? null;
    const last = await this.runHook(error ? 'on.failure' : 'on.success');
    return { result: worstOf([...endings, last].map(({ result }) => result)), error: error ?? last.error };
  }

  /** A hook is a flow, so that the status functions of its steps look at that hook alone. */
  private async runHook(hook: Hook, name: string = hook): Promise<Ending> {
    const { job, flow, frame } = this;
    const steps = job.deployment?.hooks.get(hook);
    if (!steps) return { result: 'Succeeded', error: null };
    const run = async (inner: FlowHandle): Promise<Report> => {
      const { result, error } = await this.runSteps(inner, steps);
      return conclude({ name, result }, error);
    };
    const isLate = flow.signal.aborted;
    const step: Step = {
      name,
      prepare: () => ({ kind: 'flow', run, timeoutMs: isLate ? job.cancelTimeoutMs : undefined }),
      // The job's timeout is a failure, and starts it. Ctrl-C does not, but lets it finish.
      survivesCancel: () => hook === 'on.failure' && isLate !== frame.run.flow.signal.aborted,
    };
    const { outcomes, error } = await flow.run([step], { restart: this.restart });
    return { result: reportOf(outcomes[0]!).result, error };
  }
}

function cleansUp({ condition }: StepDefinition): boolean {
  return condition !== undefined && statusCallsIn(condition.expression).some((call) => call.name !== 'succeeded');
}

/** A canary prepares once, and goes through the other hooks for each increment. */
function lifecycleOf({ strategy, increments }: Deployment): { hook: Hook; increment?: number }[] {
  if (strategy !== 'canary') return HOOKS.map((hook) => ({ hook }));
  const [first, ...repeated] = HOOKS;
  return [{ hook: first }, ...increments.flatMap((increment) => repeated.map((hook) => ({ hook, increment })))];
}

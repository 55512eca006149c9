// Runs the groups of one pipeline. Each group is a plan on orch's scheduler, and each step a flow in it.

import { type FlowHandle, messageOf, SKIPPED, StepFailure } from '@orch/core';
import { itemsOf } from '../values/access.js';
import { asPyError, PyError, tooDeep } from '../values/errors.js';
import { truthy, type Value } from '../values/model.js';
import { str } from '../values/repr.js';
import type { Context } from './context.js';
import { planOf } from './listing.js';
import type { Definition } from './loaders.js';
import type { Runtime } from './runtime.js';
import { isSignal, type Route, transferOf } from './signals.js';
import { StepCall } from './step-call.js';

/** Python gives up at about this depth of calls, jumps and child pipelines. */
const MAX_DEPTH = 500;
const ORIGIN = 'pypyr.stepsrunner:run_step_groups';

/** As orch's reports are to show it. */
export function failureOf(error: unknown): StepFailure {
  if (!(error instanceof PyError)) return new StepFailure(messageOf(error));
  const { trace, hint } = error.details;
  return new StepFailure(hint ? `${error.summary}\n${hint}` : error.summary, { stack: trace });
}

export class PipelineRun {
  private readonly runtime: Runtime;

  constructor(
    readonly name: string,
    readonly definition: Definition,
    readonly context: Context,
  ) {
    this.runtime = context.runtime;
  }

  /** `prepare` fills the context. The failure group covers it, but cannot clear its error. */
  async run(route: Route, prepare: () => Promise<void>): Promise<void> {
    this.runtime.pipelines.push(this);
    try {
      await prepare().catch(async (thrown: unknown) => {
        const error = asPyError(thrown);
        await this.handleFailure(route.failure);
        throw error;
      });
      await this.runGroups(route);
    } catch (thrown) {
      if (!isSignal(thrown, 'stopPipeline')) throw thrown;
    } finally {
      this.runtime.pipelines.pop();
    }
  }

  async runGroups({ groups, success, failure }: Route): Promise<void> {
    const { runtime } = this;
    try {
      if (++runtime.depth > MAX_DEPTH) throw tooDeep();
      for (const group of truthy(success) ? [...groups, success] : groups) await this.runGroup(group);
    } catch (thrown) {
      const error = asPyError(thrown);
      if (isSignal(error) || !truthy(failure)) throw error;
      await runtime.log.say('ERROR', ORIGIN, `Something went wrong. Will now try to run ${str(failure)}.`);
      if (!(await this.handleFailure(failure))) throw error;
    } finally {
      runtime.depth--;
    }
  }

  /** Resolves to whether the group cleared the failure. Its own errors are only logged. */
  private async handleFailure(group: Value): Promise<boolean> {
    try {
      return truthy(group) && (await this.runGroup(group)) === 'stopped';
    } catch (thrown) {
      const error = asPyError(thrown);
      if (isSignal(error)) throw error;
      for (const message of ['Failure handler also failed. Swallowing.', error.message]) {
        await this.runtime.log.say('ERROR', 'pypyr.stepsrunner:run_failure_step_group', message);
      }
      return false;
    }
  }

  private async runGroup(group: Value): Promise<'stopped' | 'ended'> {
    try {
      await this.runSteps(group);
    } catch (thrown) {
      if (isSignal(thrown, 'stopGroup')) return 'stopped';
      if (!isSignal(thrown, 'jump')) throw thrown;
      await this.runGroups(transferOf(thrown).route);
    }
    return 'ended';
  }

  private async runSteps(group: Value): Promise<void> {
    const { runtime } = this;
    const steps = this.definition.groups.get(group);
    if (steps === null) {
      const message = `${str(group)}: sequence has no elements. So it won't do anything.`;
      await runtime.log.say('WARNING', 'pypyr.stepsrunner:get_pipeline_steps', message);
    }
    if (!truthy(steps)) return;

    // The scheduler learns only that a step failed, so what ended the group is kept here.
    let ending: unknown;
    const run = async (step: Value, handle: FlowHandle): Promise<unknown> => {
      const outer = runtime.handle;
      const stepCall = new StepCall(step, this);
      runtime.handle = handle;
      try {
        await stepCall.run();
      } catch (thrown) {
        ending = thrown;
        if (!isSignal(thrown)) throw failureOf(thrown);
      } finally {
        runtime.handle = outer;
      }
      if (stepCall.swallowed) throw failureOf(stepCall.swallowed);
      return stepCall.invoked ? undefined : SKIPPED;
    };
    const plan = planOf(group, itemsOf(steps!), (step) =>
      ending ? { kind: 'skip' } : { kind: 'flow', run: (handle) => run(step, handle) },
    );
    await runtime.handle.run(plan, { onFailure: 'continue' });
    runtime.checkCancelled();
    if (ending) throw ending;
  }
}

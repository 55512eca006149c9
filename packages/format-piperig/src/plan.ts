// Turns a pipe into a plan: a chain of steps, each of which is one call or a flow of calls.

import type { Env, Flow, FlowHandle, Job, Plan, Scope, Step } from '@orch/core';
import { type Call, Calls } from './calls.js';
import { hasHooks, withHooks } from './hooks.js';
import { passOnFailure } from './outcomes.js';
import type { Pipe, PipeStep } from './pipe.js';
import { Scripts } from './scripts.js';
import type { Parameters } from './templates.js';
import type { Tree } from './tree.js';

type Overrides = (scope: Scope) => Parameters;

/** Makes each step wait for the one before it. A name that is taken gets `#2`. */
function chain(steps: readonly Step[]): Plan {
  const counts = new Map<string, number>();
  const names = steps.map(({ name }) => {
    const count = (counts.get(name) ?? 0) + 1;
    counts.set(name, count);
    return count === 1 ? name : `${name}#${count}`;
  });
  return steps.map((step, index) => ({
    ...step,
    name: names[index]!,
    dependsOn: index > 0 ? [names[index - 1]!] : [],
  }));
}

export class Planner {
  /** `maxParallel` is how many calls of one step may run at once. */
  constructor(
    private readonly tree: Tree,
    private readonly maxParallel: number,
  ) {}

  planOf(pipe: Pipe, overrides: Overrides): Plan {
    return chain(pipe.steps.map((step) => this.stepOf(pipe, step, overrides)));
  }

  /** One step for each pipe. */
  planOfAll(pipes: ReadonlyMap<string, Pipe>, overrides: Overrides): Plan {
    const stepOf = ([name, pipe]: [string, Pipe]): Step => ({
      name,
      description: pipe.description,
      prepare: (scope) => this.nested(pipe, overrides(scope)),
    });
    return chain([...pipes].map(stepOf));
  }

  private stepOf(pipe: Pipe, step: PipeStep, overrides: Overrides): Step {
    const { project, circumstances } = this.tree;
    const name = step.job.text;
    // The steps after one that may fail cannot rely on it, so trying it again does not undo their work.
    const about = { name, detail: project.commandFor(name)?.join(' '), incidental: step.allowFailure };
    // With hooks it is decided inside the call, since a failing on_success is never allowed.
    const allowFailure = step.allowFailure && !hasHooks(step);
    const callsFor = ({ startedAt, env }: Scope): Calls =>
      new Calls(pipe, step, { now: startedAt, variable: (key) => project.variable(key, env) });
    const actionOf = (call: Call, scope: Scope): Job | Flow =>
      this.actionOf(pipe, step, call.parameters(overrides(scope)), scope.env);
    if (step.each.length + step.loop.size === 0) {
      return { ...about, allowFailure, prepare: (scope) => actionOf(callsFor(scope).at(0), scope) };
    }

    const run = async (flow: FlowHandle): Promise<void> => {
      const calls = callsFor(flow);
      for (const warning of calls.warnings) flow.warn(warning);
      const plan = Array.from(calls, (call) => ({
        name: call.label,
        allowFailure,
        prepare: (scope: Scope) => actionOf(call, scope),
      }));
      passOnFailure(await flow.fanOut(plan, { maxParallel: this.maxParallel, onFailure: 'drain' }));
    };
    const instances = async (): Promise<number> => new Calls(pipe, step, circumstances).count;
    return { ...about, instances, prepare: () => ({ kind: 'flow', run }) };
  }

  private actionOf(pipe: Pipe, step: PipeStep, parameters: Parameters, inherited: Env | undefined): Job | Flow {
    const scripts = new Scripts(this.tree.project, parameters, inherited);
    const action = {
      ...(step.child ? this.nested(step.child, parameters) : scripts.job(step)),
      args: parameters.size > 0 ? Object.fromEntries(parameters) : undefined,
      retry: { times: step.retry, delayMs: () => step.retryDelayMs },
      timeoutMs: step.timeoutMs || undefined,
    };
    return hasHooks(step) ? withHooks(pipe, step, action, scripts) : action;
  }

  private nested(child: Pipe, overrides: Parameters): Flow {
    return { kind: 'flow', run: async (flow) => passOnFailure(await flow.run(this.planOf(child, () => overrides))) };
  }
}

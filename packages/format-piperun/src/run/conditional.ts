// A stage, a job or a step as the scheduler sees it. Its condition alone decides whether it runs, whatever became of
// its dependencies, and even after a cancel.

import type { Action, FlowHandle, Scope, Step } from '@orch/core';
import type { Condition, Unit } from '../definition.js';
import { evaluate } from '../expression/evaluate.js';
import { statusCallsIn } from '../expression/functions.js';
import { parseCondition } from '../expression/parse.js';
import type { Context, Status } from '../expression/syntax.js';
import { isTrue } from '../expression/values.js';
import type { Frame } from './frame.js';

const BY_DEFAULT: Condition = { text: 'succeeded()', expression: parseCondition('succeeded()'), names: new Map() };
const SET_BY_STEPS = /^(variables|(stage)?dependencies)$/i;

export abstract class Conditional<T extends Unit> implements Step {
  readonly name: string;
  readonly dependsOn: readonly string[];
  readonly description: string | undefined;
  readonly allowFailure: boolean | undefined;
  /** One that may fail every time must not make each resumed run repeat all that follows it. */
  readonly incidental: boolean | undefined;
  readonly when = 'always';
  private cancelled = false;

  /** `flow` is the one that runs it, and `around` that flow's frame. */
  constructor(
    readonly unit: T,
    protected readonly flow: FlowHandle,
    protected readonly around: Frame,
  ) {
    this.name = unit.name;
    this.dependsOn = unit.dependsOn;
    this.description = unit.displayName === unit.name ? undefined : unit.displayName;
    this.allowFailure = unit.continueOnError;
    this.incidental = unit.continueOnError;
  }

  prepare(scope: Scope): Action {
    const frame = this.enter(scope);
    return this.holds(frame, scope.uncertain) ? this.act(frame) : { kind: 'skip' };
  }

  /** The condition must ask for it: one that only tests a parameter must not start a deployment after Ctrl-C. */
  survivesCancel(scope: Scope): boolean {
    this.cancelled = true;
    const calls = statusCallsIn((this.unit.condition ?? BY_DEFAULT).expression);
    if (!calls.some(({ name }) => name === 'always' || name === 'canceled')) return false;
    try {
      return this.holds(this.enter(scope), scope.uncertain);
    } catch {
      // If it has not begun, preparing it will fail in the same way, and say why.
      return true;
    }
  }

  /** The frame in which its condition is evaluated. It may be asked more than once. */
  protected abstract enter(scope: Scope): Frame;

  protected abstract results(frame: Frame, names: readonly string[]): ReturnType<Status['results']>;

  protected abstract act(frame: Frame): Action;

  protected status(frame: Frame): Status {
    const halted = this.cancelled || this.flow.signal.aborted;
    const canceled = halted || frame.run.flow.signal.aborted;
    return { halted, canceled, results: (names) => this.results(frame, names) };
  }

  /** In a dry run that is `uncertain`, a condition holds if it reads what an earlier step might set. */
  protected holds(frame: Frame, uncertain: boolean): boolean {
    const { expression, names } = this.unit.condition ?? BY_DEFAULT;
    const context = frame.context(names, this.status(frame));
    let isOpen = false;
    const name: Context['name'] = (wanted) => {
      isOpen ||= uncertain && SET_BY_STEPS.test(wanted);
      return context.name(wanted);
    };
    return isTrue(evaluate(expression, { ...context, name })) || isOpen;
  }
}

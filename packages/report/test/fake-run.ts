// Builds the state of a run from events, with times that the test gives.

import { type Listener, type PlannedStep, type RunEvent, RunState, type StepEnd } from '@orch/core';

type Planned = Partial<Omit<PlannedStep, 'dependsOn'>> & { after?: string[] };

export class FakeRun {
  readonly state = new RunState(() => new Map());

  constructor(
    jobs = 2,
    private readonly listeners: Listener[] = [],
  ) {
    this.emit({ type: 'run-start', id: '1', file: `${process.cwd()}/orch.yaml`, format: 'orch', jobs, time: 0 });
  }

  emit(event: RunEvent): this {
    this.state.apply(event);
    for (const listener of this.listeners) listener.handle(event, this.state);
    return this;
  }

  id(name: string): number {
    return this.state.steps.findLastIndex((step) => step.name === name);
  }

  /** The steps come in plan order. */
  plan(steps: Record<string, Planned>, parent?: string): this {
    const [first, names] = [this.state.steps.length, Object.keys(steps)];
    const planned = Object.entries(steps).map(([name, { after, ...rest }], at) => ({
      id: first + at,
      name,
      phase: after ? 1 : 0,
      dependsOn: after?.map((other) => first + names.indexOf(other)),
      ...rest,
    }));
    return this.emit({ type: 'plan', parent: parent === undefined ? undefined : this.id(parent), steps: planned });
  }

  /** Give `lane: undefined` for a flow. */
  start(name: string, time: number, more: { lane?: number; worker?: string; cpu?: number } = {}): this {
    const step = this.id(name);
    const attempt = this.state.steps[step].attempts.length + 1;
    return this.emit({ type: 'attempt-start', step, attempt, time, lane: 0, ...more });
  }

  print(name: string, text: string, stream: 'stdout' | 'stderr' = 'stdout'): this {
    return this.emit({ type: 'output', step: this.id(name), stream, data: Buffer.from(text) });
  }

  retry(name: string, time: number): this {
    return this.emit({ type: 'attempt-failed', step: this.id(name), time, error: { message: 'flaked' }, delayMs: 0 });
  }

  end(name: string, time: number, more: Partial<StepEnd> = {}): this {
    return this.emit({
      type: 'step-end',
      step: this.id(name),
      time,
      status: more.error ? 'failed' : 'succeeded',
      ...more,
    });
  }

  ran(name: string, from: number, to: number, more: Parameters<FakeRun['start']>[2] = {}): this {
    return this.start(name, from, more).end(name, to);
  }

  finish(time: number, status: 'succeeded' | 'failed' | 'interrupted' = 'succeeded', message?: string): RunState {
    return this.emit({ type: 'run-end', time, status, error: message ? { message } : undefined }).state;
  }
}

export const FLOW = { lane: undefined };

// Runs the real scheduler on a clock and an executor that are only pretending.

import {
  copy,
  diff,
  type Job,
  objectOver,
  type Pipeline,
  pipelineParts,
  type RunEvent,
  RunState,
  type Step,
} from '@orch/core';
import { vi } from 'vitest';
import { type Attempt, NO_LINEAGE, type Outcome, type RunSettings, schedule } from '../src/index.js';

/** Reuse that keeps its entries in a map, by the step's name. With `ms`, each of its calls takes that long. */
export class FakeReuse {
  clock?: FakeClock;

  constructor(
    readonly entries = new Map(),
    private readonly ms = 0,
  ) {}

  check({ name, job }) {
    if (!job.reuse?.cache) return {};
    const entry = this.entries.get(name);
    const printed = [];
    const hit = entry && { source: 'cache', done: entry.done };
    return this.later({ name, hit, lines: printed, printed: { write: (...line) => printed.push(line) } });
  }

  recheck = (miss) => this.later(miss);
  begin = (miss) => this.later(miss);

  async restore(checked, replay) {
    for (const line of this.entries.get(checked.name).lines) replay(...line);
    return this.later(checked);
  }

  record({ name, lines }, { how, done, isSecret }) {
    if (name === undefined) return { lineage: NO_LINEAGE };
    if (done && typeof how !== 'string' && !isSecret) this.entries.set(name, { done, lines });
    return this.later({ lineage: NO_LINEAGE });
  }

  pass = async (lineage) => lineage;
  serve = async ({ name, lineage }) => ({ lineage, digest: name, identity: name });
  join = () => NO_LINEAGE;
  last = () => undefined;

  private later(value) {
    return this.ms === 0 ? value : new Promise((resolve) => this.clock.after(this.ms, () => resolve(value)));
  }
}

export class FakeClock {
  time = 0;
  private timers: { at: number; callback: () => void }[] = [];

  now = () => this.time;

  after(ms: number, callback: () => void) {
    const timer = { at: this.time + ms, callback };
    this.timers.push(timer);
    return () => {
      this.timers = this.timers.filter((other) => other !== timer);
    };
  }

  /** Jumps from timer to timer. Throws if nothing is left to wait for, which is a deadlock. */
  async runUntil(ended: Promise<unknown>) {
    let done = false;
    void ended.finally(() => {
      done = true;
    });
    for (;;) {
      await new Promise(setImmediate);
      if (done) return;
      const timer = this.timers.sort((a, b) => a.at - b.at).shift();
      if (!timer) throw new Error('deadlock');
      this.time = timer.at;
      timer.callback();
    }
  }
}

export interface Script {
  ms?: number;
  /** What a class would do. Throwing fails it. */
  act?(context: Record<string, unknown>, attempt: Attempt): unknown;
  brief?: boolean;
  /** After so long, its process is idle. */
  busyMs?: number;
}

const scripts: Script[] = [];

export function work(script: Script = {}): Job['work'] {
  return { kind: 'module', file: '', dir: '', export: String(scripts.push(script) - 1) };
}

export function job(name: string, options: Script & Partial<Step> & Partial<Job> = {}): Step {
  const { ms, busyMs, act, brief, dependsOn, links, linkedTo, when, allowFailure, save, ...rest } = options;
  const action: Job = { kind: 'job', work: work({ ms, busyMs, act, brief }), ...rest };
  return { name, dependsOn, links, linkedTo, when, allowFailure, save, prepare: () => action };
}

export function flow(name: string, run, { dependsOn, links, save, allowFailure, ...rest } = {}): Step {
  return { name, dependsOn, links, save, allowFailure, prepare: () => ({ kind: 'flow', run, ...rest }) };
}

export function fanOut(name: string, instances: Step[], options = {}, more = {}): Step {
  return flow(name, (handle) => handle.fanOut(instances, options).then(({ error }) => error && fail()), more);
}

export function fail(): never {
  throw new Error('it broke');
}

export function pipelineOf(steps: Step[], { resources, ...handlers } = {}): Pipeline {
  return {
    format: 'test',
    file: '',
    resources,
    start: ({ values }) => values,
    ...pipelineParts({ steps, ...handlers }),
  };
}

function perform({ act }: Script, attempt: Attempt): Outcome {
  const now = new Map();
  const before = new Map();
  const get = (key: string) => {
    if (!now.has(key)) {
      before.set(key, attempt.context.version(key)?.value);
      now.set(key, copy(before.get(key)));
    }
    return now.get(key);
  };
  const set = (key: string, value?: unknown) => void now.set(key, value);
  const context = objectOver({ get, set, delete: set, has: (key) => get(key) !== undefined, keys: () => [] });
  try {
    const result = act?.(context, attempt);
    const changes = [...now].flatMap(([key, value]) => {
      const read = before.has(key);
      const patch = read ? diff(before.get(key), value) : value === undefined ? { op: 'delete' } : { op: 'set', value };
      return patch ? [{ key, patch, read }] : [];
    });
    return { result, changes, reads: { context: [...before.keys()] } };
  } catch (error) {
    return { error: { message: error.message } };
  }
}

export interface Span {
  name: string;
  start: number;
  end?: number;
}

class FakeExecutor {
  readonly spans: Span[] = [];
  mostAtOnce = 0;
  batched = 0;
  private running = 0;
  /** For each lock, when all who have asked for it so far are done. */
  private readonly locks = new Map<string, Promise<void>>();
  /** For each batch, whether its last attempt so far lets the next one run. */
  private readonly batches = new Map<object, Promise<boolean>>();

  constructor(private readonly clock: FakeClock) {}

  isBrief = ({ export: id }) => scripts[id].brief === true;

  /** As with the real one, releasing takes a moment. */
  async lock({ name }) {
    const ahead = this.locks.get(name);
    let free!: () => void;
    this.locks.set(
      name,
      new Promise((resolve) => {
        free = resolve;
      }),
    );
    await ahead;
    return { covered: name, release: () => new Promise<void>((resolve) => this.clock.after(1, resolve)).then(free) };
  }

  start(attempt: Attempt) {
    const state = { begun: false, cancelled: false, stop() {} };
    const { queued } = attempt;
    const ahead = queued && this.batches.get(queued.batch);
    const outcome = ahead
      ? ahead.then((goesOn) => (goesOn && !state.cancelled ? this.run(attempt, state) : { handedBack: true }))
      : this.run(attempt, state);
    if (ahead) this.batched++;
    if (queued)
      this.batches.set(
        queued.batch,
        outcome.then(({ error, handedBack }) => !error && !handedBack),
      );
    const cancel = () => {
      state.cancelled = true;
      state.stop();
    };
    const withdraw = () => {
      state.cancelled ||= !state.begun;
      return !state.begun;
    };
    return { outcome, cancel, withdraw };
  }

  private run(attempt: Attempt, state): Promise<Outcome> {
    const script = scripts[attempt.work.export];
    state.begun = true;
    const span: Span = { name: attempt.name, start: this.clock.time };
    this.spans.push(span);
    this.mostAtOnce = Math.max(this.mostAtOnce, ++this.running);
    return new Promise((resolve) => {
      const end = (outcome: Outcome) => {
        state.stop = () => {};
        span.end = this.clock.time;
        this.running--;
        resolve(outcome);
      };
      const cancelTimer = this.clock.after(script.ms ?? 10, () => end(perform(script, attempt)));
      attempt.started?.({ isIdle: async () => this.clock.time - span.start >= (script.busyMs ?? 0) });
      if (attempt.service) this.clock.after(5, () => span.end === undefined && attempt.service.onReady());
      state.stop = () => {
        cancelTimer();
        end({ error: { message: 'stopped' } });
      };
    });
  }
}

interface Options extends Partial<RunSettings> {
  context?: Record<string, unknown>;
  estimates?: Record<string, number>;
  /** The times of Ctrl-C. */
  cancelAt?: number[];
}

export async function run(
  subject: Step[] | Pipeline,
  { context = {}, estimates = {}, cancelAt = [], reuse = new FakeReuse(), ...settings }: Options = {},
) {
  const clock = new FakeClock();
  const executor = new FakeExecutor(clock);
  const values = new Map(Object.entries(context));
  const state = new RunState(() => values);
  const events: RunEvent[] = [];
  const emit = (event: RunEvent) => {
    events.push(event);
    state.apply(event);
  };
  const estimateMs = (name: string) => estimates[name];
  reuse.clock = clock;
  const pipeline = Array.isArray(subject) ? pipelineOf(subject) : subject;
  const scheduled = schedule(pipeline, values, { jobs: 2, executor, reuse, estimateMs, clock, emit, ...settings });
  for (const [i, ms] of cancelAt.entries()) clock.after(ms, () => scheduled.cancel(i > 0));
  // Choosing steps loads a module, which takes real time.
  if (settings.selection) await vi.dynamicImportSettled();
  await clock.runUntil(scheduled.ended);
  return {
    state,
    events,
    executor,
    status: state.status,
    time: clock.time,
    context: scheduled.context(),
    statuses: Object.fromEntries(state.ordered().map((step) => [step.name, step.status])),
    /** `name@start` for each attempt. */
    starts: executor.spans.map(({ name, start }) => `${name}@${start}`).join(' '),
    notices: events.flatMap((event) => (event.type === 'notice' ? [`${event.level}: ${event.message}`] : [])),
  };
}
